"""Approving, rejecting and overriding the prices that a person saw."""
