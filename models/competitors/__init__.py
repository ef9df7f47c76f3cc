"""Turns competitors' listings and calendars into each property's competitor set and its market."""
