"""Bring a backup back, into the database that the present settings name."""

import re
import shutil
import sqlite3
import tomllib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import sqlalchemy as sa

from nightrate.infra.connections.home import mark_restored
from nightrate.infra.connections.push_process import no_push
from nightrate.infra.connections.record.accounts import keeping_the_record
from nightrate.infra.database import schema
from nightrate.infra.database.engine import database_as_it_is, disposing, has_rows, opened_database, reading, writing
from nightrate.infra.database.revisions import BACKUPS_FOLDER, REVISION, refuse_newer, revision_of, upgrade
from nightrate.infra.database.run_lock import RunLock
from nightrate.infra.database.snapshots import copy_sqlite, is_damaged
from nightrate.infra.database.state.updating import rebuild_state
from nightrate.infra.registry.location import ARTIFACTS_FOLDER, STORE_FILE, point_store_at
from nightrate.infra.settings import SETTINGS_FILE, Settings
from nightrate.infra.upkeep import backup
from nightrate.infra.upkeep.backup import CARRIED, DATABASE, HOME, SQLITE_FILES
from nightrate.infra.upkeep.table_files import replace_tables, stored_tables, write_tables
from nightrate.models.core.errors import UsageError

_DATABASE_URL = re.compile(r"""^[ \t]*["']?database_url["']?[ \t]*=[ \t]*(?s:("{3}|'{3}).*?\1)?.*\n?""", re.MULTILINE)


class Restored(NamedTuple):
    manifest: backup.Manifest
    kept: list[Path]  # what was there before
    other_database: bool  # the backup's settings named another database than the one restored into
    is_connected: bool = False  # so it sends no prices until a person confirms it


def restore(settings: Settings, file: Path, *, replace: bool = False) -> Restored:
    """Check a whole backup, and then replace the database in one transaction, and the home's files."""
    if not file.is_file():
        raise UsageError(f"There is no file {file}. Give the one that nightrate backup wrote.")
    with _scratch_in(settings.home) as scratch:
        manifest = backup.unpack_archive(file, scratch)
        other_database = _keep_database_url(settings, scratch / HOME / SETTINGS_FILE)
        if (scratch / HOME / STORE_FILE).is_file():
            point_store_at(scratch / HOME / STORE_FILE, (settings.home / ARTIFACTS_FOLDER).as_uri())
        if manifest.revision != REVISION:
            _upgrade_tables(settings, scratch, manifest.revision)
        is_connected = bool(
            settings.connections
            or _read_settings_without_database_url(scratch / HOME / SETTINGS_FILE).get("connections")
            or any(manifest.rows.get(table.name) for table in (schema.connected_accounts, schema.pushed_nights))
        )
        with RunLock(settings, on_wait=_raise_that_a_run_is_at_work), no_push(settings.home):
            kept = _replace_database(settings, scratch, replace, is_connected)
            _replace_files(settings.home, scratch)
    return Restored(manifest, kept, other_database, is_connected)


@contextmanager
def _scratch_in(home: Path) -> Iterator[Path]:
    """Yield a working folder inside the home, so that files can be renamed into place. No empty home is left."""
    created = [folder for folder in (home, *home.parents) if not folder.exists()]
    home.mkdir(parents=True, exist_ok=True)
    try:
        with TemporaryDirectory(prefix=backup.UNFINISHED, dir=home) as name:
            yield Path(name)
    finally:
        with suppress(OSError):  # it is not empty
            for folder in created:
                folder.rmdir()


def _raise_that_a_run_is_at_work() -> None:
    raise UsageError("A run is at work in this home, so nothing was restored. Wait for it, or stop the schedule.")


def _upgrade_tables(settings: Settings, scratch: Path, revision: str) -> None:
    """Migrate an older backup's table files in `scratch` to the newest schema, by way of a temporary database."""
    in_scratch = settings.model_copy(update={"home": scratch, "database_url": None})
    with disposing(database_as_it_is(in_scratch, create=True)) as engine, writing(engine) as connection:
        upgrade(connection, revision)
        replace_tables(connection, scratch / DATABASE)
        upgrade(connection, REVISION)
        write_tables(connection, stored_tables(connection), scratch / DATABASE)


def _replace_database(settings: Settings, scratch: Path, replace: bool, is_connected: bool) -> list[Path]:
    """Replace the database's rows by the backup's, and return the copies kept of what was there."""
    kept = _prepare_home(settings, scratch, replace)
    # The lock is held from the backup to the commit, so that no decision can fall between them.
    with opened_database(settings) as engine, writing(engine) as connection:
        if held := _existing_data(settings.home, scratch, connection):
            _refuse_unless(replace, held)
            file = backup.dated_file(settings.home / BACKUPS_FOLDER, "before-restore")
            kept.append(backup.write_backup(settings.home, engine, file).file)
        if is_connected:  # before the commit, so that no push can come between
            mark_restored(settings.home)
        with keeping_the_record(connection):
            replace_tables(connection, scratch / DATABASE)
        rebuild_state(connection)
    return kept


def _prepare_home(settings: Settings, scratch: Path, replace: bool) -> list[Path]:
    """Refuse a restore that would replace data unasked, and move damaged files aside. Return where they went."""
    engine = database_as_it_is(settings, create=True)
    own = [Path(str(engine.url.database))] if engine.dialect.name == "sqlite" else []
    damaged = [file for file in (*own, *(settings.home / name for name in SQLITE_FILES)) if is_damaged(file)]
    if not set(own) & set(damaged):
        with disposing(engine), reading(engine) as connection:
            refuse_newer(revision_of(connection))
            _refuse_unless(replace, _existing_data(settings.home, scratch, connection))
    if not damaged:
        return []
    _refuse_unless(replace, f"a damaged {damaged[0].name}")
    folder = backup.dated_file(settings.home / BACKUPS_FOLDER, "damaged", suffix="")
    folder.mkdir(parents=True)
    for part in (Path(f"{file}{end}") for file in damaged for end in ("-wal", "-shm", "-journal", "")):
        if part.exists():
            shutil.move(part, folder)
    return [folder]


def _existing_data(home: Path, scratch: Path, connection: sa.Connection) -> str:
    """Name what a restore would replace, or return "". Settings that only name the database do not count."""
    if revision_of(connection):
        tables = {"decisions": schema.decision_log, "prices": schema.recommendations, "inputs": schema.sources}
        for what, table in (tables | {"the record of a run": schema.runs}).items():
            if has_rows(connection, table):
                return what
    for file in backup.carried_files(home):
        if file != home / SETTINGS_FILE:
            return file.relative_to(home).parts[0]
    present, coming = (_read_settings_without_database_url(folder / SETTINGS_FILE) for folder in (home, scratch / HOME))
    return f"its own {SETTINGS_FILE}" if present and present != coming else ""


def _refuse_unless(replace: bool, held: str) -> None:
    """Refuse to restore over existing data, which `held` names, unless `replace` is set."""
    if held and not replace:
        raise UsageError(
            f"This home already holds {held}, so nothing was restored. "
            "Restore into a new --home, or add --replace, which first keeps a backup of what is here."
        )


def _replace_files(home: Path, scratch: Path) -> None:
    """Move the backup's files from `scratch` into the home, in place of those that a backup covers."""
    for name in CARRIED:
        present, coming = home / name, scratch / HOME / name
        if name in SQLITE_FILES and present.exists():
            if coming.exists():
                copy_sqlite(coming, present)
                continue
            with closing(sqlite3.connect(present)) as connection:
                connection.execute("PRAGMA journal_mode = DELETE")  # or its log would outlive it
        if present.is_dir() or (present.exists() and not coming.exists()):
            present.rename(scratch / f"replaced-{name}")
        if coming.exists():
            coming.replace(present)


def _keep_database_url(settings: Settings, coming: Path) -> bool:
    """Keep this home's `database_url`, so that a restored copy never writes to the database it came from.

    Returns whether the backup's settings named another database.
    """
    own, theirs = (_DATABASE_URL.search(_read_text_or_empty(file)) for file in (settings.home / SETTINGS_FILE, coming))
    in_use = settings.database_url.get_secret_value() if settings.database_url else ""
    if not (own or theirs) or (theirs and tomllib.loads(theirs[0])["database_url"] == in_use):
        return False
    text = _read_text_or_empty(coming)
    if theirs:
        text = text.replace(theirs[0], "".join(f"# {line}\n" for line in theirs[0].splitlines()), 1)
    coming.parent.mkdir(exist_ok=True)
    coming.touch(mode=0o600)
    coming.write_text((f"{own[0].rstrip()}\n" if own else "") + text, encoding="utf-8")
    return theirs is not None


def _read_settings_without_database_url(file: Path) -> dict[str, object]:
    return {name: value for name, value in tomllib.loads(_read_text_or_empty(file)).items() if name != "database_url"}


def _read_text_or_empty(file: Path) -> str:
    return file.read_text(encoding="utf-8-sig") if file.exists() else ""
