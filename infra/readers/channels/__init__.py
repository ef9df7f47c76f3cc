"""Channels' own files: their layouts, calendars and scrapes."""
