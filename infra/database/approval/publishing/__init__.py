"""Publish a batch to the approval table, and read the prices that then wait."""
