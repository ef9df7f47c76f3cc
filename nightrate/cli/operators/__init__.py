"""The commands with which operators keep Nightrate running."""
