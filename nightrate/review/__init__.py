"""Serve the review pages and the JSON routes."""
