"""What the pages and `status` read."""
