"""Measures a feed's freshness and drift against its own past. Each measure gives a `score`, and above 1 is a fault."""
