"""Copy and check SQLite files that may be in use."""

import sqlite3
from contextlib import closing
from pathlib import Path

BUSY_SECONDS = 120


def copy_sqlite(source: Path, target: Path) -> None:
    """Write one state of `source`, with what its write-ahead log holds, over `target` in one transaction.

    Copying the file would miss the log, and replacing the target would strand those who have it open.
    """
    target.touch(mode=0o600)
    with (
        closing(sqlite3.connect(f"{source.resolve().as_uri()}?mode=rw", uri=True, timeout=BUSY_SECONDS)) as original,
        closing(sqlite3.connect(target, timeout=BUSY_SECONDS)) as copy,
    ):
        original.backup(copy)


def is_damaged(file: Path) -> bool:
    """Return whether the file fails SQLite's quick check, which reads all of it. An absent file is not damaged."""
    if not file.exists():
        return False
    try:
        with closing(sqlite3.connect(file, timeout=BUSY_SECONDS)) as connection:
            return connection.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            return True
        raise
