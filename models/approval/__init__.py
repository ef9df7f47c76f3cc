"""Chooses what a person is asked to decide, and explains each price."""
