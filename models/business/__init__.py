"""Sum up results by property and month, forecast revenue, and find the properties that need a look."""
