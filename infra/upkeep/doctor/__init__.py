"""Check a home and its servers, without creating, migrating or sending anything."""
