"""The stored input tables."""
