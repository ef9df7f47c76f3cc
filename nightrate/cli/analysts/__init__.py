"""The commands with which analysts study and choose the models."""
