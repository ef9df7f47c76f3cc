"""Fetch calendars, files, query results and market data each night."""
