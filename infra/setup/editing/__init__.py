"""Draft, save, record and take back the changes that the page makes to the inbox and the settings file."""
