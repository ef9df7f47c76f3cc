"""Stored facts, batches, decisions and runs, on SQLite or PostgreSQL."""
