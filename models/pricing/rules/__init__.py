"""The host's rules: what they say, which nights they cover, and what they do to a price."""
