"""The options, output and error handling that the commands share."""
