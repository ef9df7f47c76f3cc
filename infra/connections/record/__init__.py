"""What the database knows of each vendor's account, whatever its connection and its properties are called."""
