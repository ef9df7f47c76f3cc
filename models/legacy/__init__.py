"""Prices with the versions that earlier releases stored, in formats 1 and 2. Their numbers must not change."""
