"""Tell transient errors from lasting ones, and explain failures of the disk or the database to the user."""

import errno
import re
import sqlite3

import sqlalchemy as sa

_NO_SPACE = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_POSTGRESQL_DISK_FULL = "53100"
# Lost connections; then a deadlock or a race, too many connections, a lock not granted, and a server going down or up.
_TRANSIENT_STATES = ("08", "40001", "40P01", "53300", "55P03", "57P01", "57P02", "57P03", "57P05", "25P03")
# An error on connecting has no code, so only its words tell a wrong setting from a server that is away.
_WRONG_SETTING = re.compile(r"authentication failed|no password supplied|does not exist|pg_hba\.conf|invalid .* value")


class DiskFull(RuntimeError):
    """A write found no room."""


class DatabaseDown(RuntimeError):
    """The database stayed away or locked through every retry."""


class RegistryDown(RuntimeError):
    """MLflow could not be used. The message is the cause, with no address in it. A `transient` one may pass."""

    def __init__(self, cause: str, transient: bool = False) -> None:
        super().__init__(cause)
        self.transient = transient


def is_transient(error: BaseException) -> bool:
    """Return whether a database's or MLflow's error is likely to pass, so that the call is worth retrying."""
    if isinstance(error, RegistryDown):
        return error.transient
    cause = _driver_error(error)
    if isinstance(cause, sqlite3.OperationalError):
        return _sqlite_code(cause) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)
    if type(cause).__module__.partition(".")[0] != "psycopg":  # which may not be installed
        return isinstance(cause, sa.exc.DisconnectionError)
    if state := getattr(cause, "sqlstate", None):
        return bool(state.startswith(_TRANSIENT_STATES))
    lost = any(kind.__name__ == "OperationalError" for kind in type(cause).__mro__)
    return lost and not _WRONG_SETTING.search(str(cause))


def in_plain_words(error: BaseException) -> DiskFull | DatabaseDown | None:
    """Return an error that gives the cause and the cure if the disk or the database is at fault, or else None."""
    cause, cure = _driver_error(error), "Nothing is half-written. Free some space, and run again."
    if isinstance(cause, OSError) and cause.errno in _NO_SPACE:
        return DiskFull(
            f"The disk is full{f', so {cause.filename} cannot be written' if cause.filename else ''}. {cure}"
        )
    if _sqlite_code(cause) == sqlite3.SQLITE_FULL or getattr(cause, "sqlstate", None) == _POSTGRESQL_DISK_FULL:
        return DiskFull(f"The database's disk is full. {cure}")
    if _sqlite_code(cause) == sqlite3.SQLITE_IOERR:  # a quota or a size limit reads like this
        return DiskFull(f"The database's disk is full or failing. {cure}")
    if isinstance(error, RegistryDown) or not is_transient(error):
        return None
    if isinstance(cause, sqlite3.Error):
        return DatabaseDown("The database stayed locked through every retry. Close what holds it, and run again.")
    return DatabaseDown(
        "The database server stayed out of reach or busy through every retry. "
        "Check that it is up and that database_url is right, and run again."
    )


def _driver_error(error: BaseException) -> BaseException:
    """Unwrap SQLAlchemy's error. Bulk reads and writes go to the driver directly, so not all are wrapped."""
    return error.orig if isinstance(error, sa.exc.StatementError) and error.orig else error


def _sqlite_code(error: BaseException) -> int:
    """Return the error's primary SQLite result code, or 0 if it has none."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF  # the higher bits only add detail
