"""Pull a channel manager's stays and calendars, and read them as input tables."""
