"""Read what the pages and `status` show."""
