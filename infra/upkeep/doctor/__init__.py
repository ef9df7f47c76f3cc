"""Checks of a home and its servers. They create, migrate and send nothing."""
