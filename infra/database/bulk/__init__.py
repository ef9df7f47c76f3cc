"""Move whole frames in and out of tables."""
