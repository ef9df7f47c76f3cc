"""Keep a restored or copied home from writing to live calendars, until a person confirms it.

A home is known by an empty file's inode and time of change. Moving the folder keeps both, and no copy can.
"""

from pathlib import Path

from nightrate.infra.connections.files import FOLDER, changing_record, read_record, replace_privately
from nightrate.infra.settings import Settings

RESTORED, COPIED = "restored from a backup", "copied from another place"
_RECORD, _MARKER = Path(FOLDER, "home.json"), Path(FOLDER, "home.mark")  # inside the home


def why_unconfirmed(settings: Settings, has_accounts: bool) -> str | None:
    """Return why this data folder may not send prices to channel managers, `RESTORED` or `COPIED`, or None if it may.

    `has_accounts` says whether a connection has ever used the home's database.
    """
    if not (record := read_record(settings.home / _RECORD)):
        # A database on a server is meant to be shared between homes. The home's own file was brought here alone.
        return COPIED if has_accounts and not settings.database_url else None
    return record.get("unconfirmed") or (None if record.get("identity") == _identity(settings.home) else COPIED)


def claim_home(settings: Settings, has_accounts: bool) -> None:
    """Mark the home folder when it first uses a channel manager, so that a copy of the folder can be detected."""
    if not (settings.home / _RECORD).exists() and not why_unconfirmed(settings, has_accounts):
        with changing_record(settings.home / _RECORD) as record:
            if not record:
                record["identity"] = _new_identity(settings.home)


def mark_restored(home: Path) -> None:
    """Mark the data folder as restored, so that it sends no prices to channel managers until a person confirms it."""
    with changing_record(home / _RECORD) as record:
        record["unconfirmed"] = RESTORED


def mark_confirmed(home: Path) -> None:
    """Record that this home folder, though restored or copied, may push prices to channel managers again."""
    with changing_record(home / _RECORD) as record:
        record.clear()
        record["identity"] = _new_identity(home)


def _new_identity(home: Path) -> list[int] | None:
    """Recreate the empty file by which a copy of the data folder is detected, and return its inode and ctime."""
    replace_privately(home / _MARKER, b"")
    return _identity(home)


def _identity(home: Path) -> list[int] | None:
    """Return the inode and time of change of the home folder's marker file, which no copy keeps, or None."""
    try:
        status = (home / _MARKER).stat()
    except FileNotFoundError:
        return None
    return [status.st_ino, status.st_ctime_ns]
