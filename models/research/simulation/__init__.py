"""Simulates a market of individual guests, for the demo and for comparing pricing policies."""
