"""Recognise and read channels' own files: exports of stays, calendars and scrapes."""
