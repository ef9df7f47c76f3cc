"""The Prefect flows, which say what runs and in which order."""
