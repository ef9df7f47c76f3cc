"""Put a home and its database in one file."""

import logging
import os
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import sqlalchemy as sa

from nightrate.infra.alerts.outbox import OUTBOX_FILE
from nightrate.infra.database.engine import known_revision, reading, unmigrated_database
from nightrate.infra.database.revisions import BACKUPS_FOLDER
from nightrate.infra.database.run_lock import RunLock
from nightrate.infra.database.snapshots import copy_sqlite, is_damaged
from nightrate.infra.registry.location import ARTIFACTS_FOLDER, COPY_FILE, STORE_FILE
from nightrate.infra.registry.spool import SPOOL_FOLDER
from nightrate.infra.settings import SETTINGS_FILE, Settings
from nightrate.infra.setup.accounts import ACCOUNTS_FILE
from nightrate.infra.system.atomic import PRIVATE, replacing
from nightrate.infra.upkeep.archive import DATABASE, HOME, Manifest, is_backup, write_archive
from nightrate.infra.upkeep.table_files import stored_tables, write_tables
from nightrate.models.core.errors import UsageError

UNFINISHED = ".unfinished-"  # how the name of a working folder starts
SQLITE_FILES = (STORE_FILE, OUTBOX_FILE)
_USERS_WORK = (SETTINGS_FILE, ACCOUNTS_FILE, "markups.json", "expectations", "forgotten")
CARRIED = (*SQLITE_FILES, *_USERS_WORK, ARTIFACTS_FOLDER, SPOOL_FOLDER, COPY_FILE)

logger = logging.getLogger(__name__)


class Backup(NamedTuple):
    file: Path
    manifest: Manifest


def between_runs(settings: Settings) -> RunLock:
    """Return the lock that keeps pricing runs out. Only between runs do the database, spool and registry agree."""
    return RunLock(settings, on_wait=lambda: logger.warning("Waiting for a run to finish…"))


def back_up(settings: Settings, file: Path | None = None) -> Backup:
    """Write a backup to a file, into a folder, or into the home's own folder of backups. It migrates nothing."""
    if file is None or file.is_dir():
        file = dated_file(file or settings.home / BACKUPS_FOLDER, "nightrate")
    elif file.exists() and not (file.is_file() and (is_backup(file) or not file.stat().st_size)):
        raise UsageError(f"{file} is not a backup, so it was not overwritten. Choose another name.")
    elif not file.parent.is_dir():
        raise UsageError(f"There is no folder {file.parent}. Create it, or choose another place.")
    with unmigrated_database(settings) as (engine, _), between_runs(settings):
        return write_backup(settings.home, engine, file.resolve())


def write_backup(home: Path, engine: sa.Engine, file: Path) -> Backup:
    """Write the database and the data folder's files to one ZIP archive, and return its path and manifest.

    The caller must keep pricing runs from starting. People may go on deciding prices meanwhile.
    """
    file.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=UNFINISHED, dir=file.parent) as name:
        scratch = Path(name)
        with reading(engine) as connection:
            revision = known_revision(connection)
            rows = write_tables(connection, stored_tables(connection), scratch / DATABASE)
        members = {f"{DATABASE}/{table.name}": table for table in sorted((scratch / DATABASE).iterdir())}
        for path in carried_files(home):
            member = path.relative_to(home).as_posix()
            if member in SQLITE_FILES:
                _copy_undamaged(path, scratch / member)
            if scratch not in path.parents:
                members[f"{HOME}/{member}"] = scratch / member if member in SQLITE_FILES else path
        with replacing(file, mode=PRIVATE, draft_name=f"{scratch.name}/archive") as draft:
            manifest = write_archive(draft, members, revision, rows)
    return Backup(file, manifest)


def _copy_undamaged(store: Path, copy: Path) -> None:
    """Copy an SQLite file, or raise `OSError` if it is damaged."""
    if is_damaged(store):
        raise OSError(
            f"{store} is damaged, so no backup was written. Move it away and back up again: "
            "it holds no decision, and the next run begins a new one"
        )
    copy_sqlite(store, copy)


def carried_files(home: Path) -> Iterator[Path]:
    """Yield the home's files that a backup includes."""

    def raise_walk_error(error: OSError) -> None:
        """Raise the error, or `os.walk` would skip the folder and the backup would lack it unnoticed."""
        raise error

    for entry in (home / name for name in CARRIED):
        if entry.is_file():
            yield entry
        for folder, _, names in os.walk(entry, onerror=raise_walk_error, followlinks=True) if entry.is_dir() else ():
            yield from (Path(folder, name) for name in sorted(names))


def dated_file(folder: Path, stem: str, suffix: str = ".zip") -> Path:
    """Return a path with the present time in its name that is not taken yet."""
    stem = f"{stem}-{datetime.now(UTC):%Y%m%d-%H%M%S}"
    files = (folder / f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in count(1))
    return next(file for file in files if not file.exists())
