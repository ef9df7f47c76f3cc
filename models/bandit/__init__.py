"""Implements Thompson sampling on factored arms. Nothing here knows about rentals."""
