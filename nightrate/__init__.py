"""Nightly prices for short-term rentals, approved by a person."""
