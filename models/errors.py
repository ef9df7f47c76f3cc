"""Mistakes that a user can mend. Their messages are shown as they are, without a traceback."""


class DataError(ValueError):
    """Input that cannot be used. The message names the file, the row, the cause and the cure."""


class UsageError(ValueError):
    """A wrong argument or setting."""
