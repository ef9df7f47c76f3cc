"""Record each vendor's account in the database, whatever its connection and its properties are called."""
