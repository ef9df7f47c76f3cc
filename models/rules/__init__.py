"""Finds the nights that the host's rules cover, and applies the rules to prices."""
