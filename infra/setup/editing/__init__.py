"""Changes that the page makes to the inbox and the settings file: drafted, saved, recorded and taken back."""
