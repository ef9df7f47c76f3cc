"""Runs the one pricing path, from checked tables to prices."""
