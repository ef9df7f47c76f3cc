"""The approval desk: pages and JSON routes."""
