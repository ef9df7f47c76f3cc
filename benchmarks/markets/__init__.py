"""Simulated markets and reference policies, on which the agents are judged."""
