"""A short module for each channel manager, behind the one interface of `account.py`."""
