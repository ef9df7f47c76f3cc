"""Speak to each channel manager's API, behind the one interface of `account.py`."""
