"""From the log to θ, the market rate, the pickup curve and the anchor."""
