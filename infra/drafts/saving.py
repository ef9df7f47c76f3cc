"""Saving a draft, never over a user's file."""

import os
from pathlib import Path

from nightrate.models.errors import UsageError


def save_new(path: Path, text: str, *, private: bool = False) -> bool:
    """Whether the file was written. One that exists is left as it is."""
    if os.path.lexists(path):
        return False
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if private else 0o666)
        with os.fdopen(descriptor, "wb") as file:
            file.write(text.encode())
    except OSError as error:
        raise UsageError(f"{path} cannot be written: {error.strerror}. Check the folder's permissions.") from None
    return True
