"""Check, back up, restore and prune a home."""
