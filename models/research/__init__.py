"""The simulated market and the paper's replication. No price depends on them."""
