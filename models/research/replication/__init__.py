"""Replicates the paper's experiments on a simulated market."""
