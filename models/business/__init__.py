"""The business by property and month: results, the revenue forecast, and the properties that need a look."""
