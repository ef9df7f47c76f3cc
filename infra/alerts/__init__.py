"""Sends alerts about new findings, through an outbox."""
