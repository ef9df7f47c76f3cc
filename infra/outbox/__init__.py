"""Alerts are stored, then sent. The outbox also remembers what ops have been told."""
