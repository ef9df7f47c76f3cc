"""Undo a decision or revert a batch, each by logging new decisions."""
