"""The outside world: settings, files, database, registry and alerts."""
