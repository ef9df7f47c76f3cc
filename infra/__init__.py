"""Connect Nightrate to the outside: settings, files, the database, vendors, the registry and alerts."""
