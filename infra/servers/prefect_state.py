"""Prunes or replaces the database of the home's own Prefect server, which holds only what Prefect's UI shows."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from nightrate.infra.database.snapshots import BUSY_SECONDS

DATABASE_FILE = "prefect.db"
KEPT_DAYS = 30
# A run that has not ended stays, whatever its age. The rest follows by foreign keys.
_AGED_BY = {
    "flow_run": "end_time",
    "task_run": "updated",
    "log": "created",
    "artifact": "created",
    "artifact_collection": "updated",
    "events": "occurred",
    "event_resources": "occurred",
}


def set_aside(file: Path) -> None:
    """Rename a damaged database, in place of any earlier damaged one."""
    for end in ("-wal", "-shm", "-journal"):
        Path(f"{file}{end}").unlink(missing_ok=True)
    if file.exists():
        file.replace(f"{file}.damaged")


def prune_history(file: Path, before: datetime, *, dry_run: bool = False) -> int:
    """Delete the runs that ended before a time, with their logs, artifacts and events, and count them.

    Prefect's own vacuum does the like, but not in a server that lasts for only one command.
    """
    if not file.is_file():
        return 0
    moment = [f"{before.astimezone(UTC):%Y-%m-%d %H:%M:%S.%f}"]
    with closing(sqlite3.connect(file, timeout=BUSY_SECONDS)) as connection, connection:
        connection.execute("PRAGMA foreign_keys = ON")
        (old,) = connection.execute("SELECT count(*) FROM flow_run WHERE end_time < ?", moment).fetchone()
        for table, column in _AGED_BY.items() if old and not dry_run else ():
            connection.execute(f"DELETE FROM {table} WHERE {column} < ?", moment)
    return int(old)
