"""Find a home's inbox, and name, locate and identify the files that the page uploads to it or removes."""

import hashlib
import os
import re
import unicodedata
from contextlib import suppress
from pathlib import Path, PurePosixPath

from nightrate.infra.readers.files import SUFFIXES
from nightrate.models.core.errors import UsageError

OWN_INBOX = "inbox"
KEPT = ".kept"  # in the inbox, where no run reads it
LONGEST_NAME = 200  # bytes

_LAST_INBOX = "inbox-path"
_NOT_IN_A_NAME = re.compile(r'[<>:"|?*]')


def remember_inbox(home: Path, inbox: Path) -> None:
    """Save the input folder's path for the review page, relative to `home` if inside it, so that `home` can move."""
    inbox = inbox.absolute()
    with suppress(OSError):  # no reason to fail a run
        (home / _LAST_INBOX).write_bytes(os.fsencode(inbox.relative_to(home) if inbox.is_relative_to(home) else inbox))


def inbox_of(home: Path, has_portfolio: bool) -> Path | None:
    """Return the folder of input files: the last run's, or else the default one in `home`.

    Return None if properties are already stored (`has_portfolio`) and the folder that they came from is unknown.
    """
    with suppress(OSError, ValueError):
        if noted := os.fsdecode((home / _LAST_INBOX).read_bytes()):
            if (home / noted).is_dir():
                return home / noted
            if has_portfolio:  # any other folder would price another one
                return None
    for name in (OWN_INBOX, "demo-inbox"):
        if (home / name).is_dir():
            return home / name
    return None if has_portfolio else home / OWN_INBOX


def upload_name(given: str) -> str:
    """Return the file name that a browser sent, without any folder, or refuse it."""
    name = _NOT_IN_A_NAME.sub("-", unicodedata.normalize("NFC", re.split(r"[/\\]", given)[-1])).strip()
    if not name or name.startswith((".", "~", "#")) or any(unicodedata.category(char)[0] == "C" for char in name):
        raise UsageError(f"{given[:80]!r} cannot be the name of a file in the inbox. Rename the file.")
    if len(name.encode()) > LONGEST_NAME:
        raise UsageError(f"The name {name[:40]}… is over {LONGEST_NAME} bytes long. Rename the file.")
    if not name.lower().endswith(SUFFIXES):
        raise UsageError(f"{name} is not a type of file that can be read. Save it as CSV, .xlsx, Parquet or .ics.")
    return name


def inside(inbox: Path, name: str) -> Path:
    """Return the path of a file in the inbox, and refuse a name that is hidden or leads out of it."""
    parts = PurePosixPath(name).parts
    if not parts or name.startswith("/") or "\0" in name or "\\" in name or any(part[0] == "." for part in parts):
        raise UsageError(f"There is no file {name!r} in the inbox.")
    return inbox.joinpath(*parts)


def digest_of_file(path: Path) -> str | None:
    """Return the file's SHA-256, or None if it does not exist."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise UsageError(f"{path.name} cannot be read: {error.strerror}. Check it in the inbox.") from None


def kept_copy(inbox: Path, name: str, digest: str) -> Path:
    """Return the path at which an uploaded, replaced or removed version of an input file is kept out of runs' sight."""
    return inbox / KEPT / hashlib.sha256(f"{name}\n{digest}".encode(errors="replace")).hexdigest()[:32]
