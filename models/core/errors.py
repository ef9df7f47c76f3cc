"""Defines the errors that a user can mend. Their messages are shown as they are, without a traceback."""


class DataError(ValueError):
    """Input that cannot be used. The message names the file, the row, the cause and the cure."""


class UsageError(ValueError):
    """A wrong argument or setting."""


class Stale(UsageError):
    """The rows have changed since the person looked. The message gives the new facts."""


class NeedsConfirming(UsageError):
    """An override outside the property's bounds."""
