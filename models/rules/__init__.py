"""Define the host's rules, find the nights that they cover, and apply them to prices."""
