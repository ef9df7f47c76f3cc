"""Holds the mathematics, on arrays and frames. It uses no files, clock, database or services."""
