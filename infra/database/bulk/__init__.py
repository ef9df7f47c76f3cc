"""Whole frames in and out of tables."""
