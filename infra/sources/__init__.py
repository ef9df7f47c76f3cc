"""Sources that are fetched each night: calendars, files and queries."""
