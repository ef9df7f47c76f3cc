"""Store the input tables, and merge each night's files with them."""
