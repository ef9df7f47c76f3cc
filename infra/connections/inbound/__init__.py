"""From a channel manager: pulling its stays and calendars, and reading them as input tables."""
