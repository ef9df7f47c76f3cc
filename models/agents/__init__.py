"""Implements the agents, which choose each night's multiplier of the baseline price (the arm)."""
