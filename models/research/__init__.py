"""Holds the simulated market and the paper's replication. No price depends on them."""
