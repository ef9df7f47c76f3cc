"""Store inputs, batches, decisions and runs, on SQLite or PostgreSQL."""
