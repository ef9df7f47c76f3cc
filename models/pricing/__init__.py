"""The one pricing path, from checked tables to prices."""
