"""Approve, reject and override the prices that a person saw."""
