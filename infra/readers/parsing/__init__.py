"""Turn bytes into typed columns, whatever the file means."""
