"""Telling ops what is new, through an outbox."""
