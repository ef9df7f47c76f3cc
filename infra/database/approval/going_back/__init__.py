"""Undoing a decision and reverting a batch, each as new decisions."""
