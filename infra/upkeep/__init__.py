"""Looking after a home: checks, backups and pruning."""
