"""Batches, decisions, and the prices in force that follow from them."""
