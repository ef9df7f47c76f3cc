"""Freshness and drift: measures of a feed against its own past. Each gives a `score`, and one above 1 is a fault."""
