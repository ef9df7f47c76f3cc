"""Turns the checked tables into arrays that can say how any night stood on any morning."""
