"""From bytes to typed columns, whatever the file means."""
