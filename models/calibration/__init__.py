"""Fits the baseline price to the log: θ, the market rate, the pickup curves and the anchor."""
