"""Estimates what a property is worth against its competitors, without its own paid rates."""
