"""Let a host change what is priced and how: files, runs and settings."""
