"""Limits how far a price may move from the host's own, by the bookings and decisions so far."""
