"""Find the revision of a database's schema, and bring it up to date."""

import logging
import shutil
import sqlite3
import threading
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa

from nightrate.infra.database.snapshots import copy_sqlite
from nightrate.infra.system.atomic import PRIVATE, replacing
from nightrate.models.core.errors import UsageError

MIGRATIONS = Path(__file__).parent / "migrations"
# From names such as v0001_first_tables.py, so that an up-to-date database opens without importing Alembic.
REVISIONS = sorted(file.name[1:5] for file in (MIGRATIONS / "versions").glob("v[0-9][0-9][0-9][0-9]_*.py"))
REVISION = REVISIONS[-1]
VERSION_TABLE = "nightrate_version"
BACKUPS_FOLDER = "backups"
MIGRATION_BACKUPS = "before-schema-*.db"

_ALEMBIC = threading.Lock()  # it keeps its context in module globals

logger = logging.getLogger(__name__)


class NewerDatabase(UsageError):
    """A newer Nightrate wrote the database."""


def revision_of(connection: sa.Connection) -> str | None:
    """Return the database's schema revision, or None if it has none yet."""
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return None
    return connection.scalar(sa.text(f"SELECT version_num FROM {VERSION_TABLE}"))


def refuse_newer(revision: str | None) -> None:
    """Raise NewerDatabase for a revision that this release does not know."""
    if revision is not None and revision not in REVISIONS:
        raise NewerDatabase(
            f"The database was written by a newer Nightrate (schema {revision}, and this one knows up to {REVISION}). "
            "Nothing was changed. Upgrade Nightrate."
        )


def migrate(connection: sa.Connection, home: Path) -> None:
    """Back up an SQLite database and upgrade the schema. The caller's transaction must hold the write lock."""
    revision = revision_of(connection)  # another process may have migrated while this one waited for the lock
    refuse_newer(revision)
    if revision == REVISION:
        return
    backup = _back_up(connection, home) if revision and connection.dialect.name == "sqlite" else None
    try:
        upgrade(connection, REVISION)
    except Exception:
        if backup:  # the database rolls back, and a copy at every attempt would fill the disk
            backup.unlink()
        raise
    if revision and revision < "0012":  # those releases kept copies of rows there, which nothing reads now
        shutil.rmtree(home / "cache", ignore_errors=True)
    if backup:
        logger.warning("Upgrading the database from schema %s to %s. A copy of it is in %s", revision, REVISION, backup)


def upgrade(connection: sa.Connection, revision: str) -> None:
    """Run Alembic's migrations up to `revision`. If that is the newest, rebuild the tables of prices and totals."""
    from alembic import command
    from alembic.config import Config

    from nightrate.infra.database.state.updating import rebuild_state

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with _ALEMBIC:
        command.upgrade(config, revision)
    if revision == REVISION:
        rebuild_state(connection)


def _back_up(connection: sa.Connection, home: Path) -> Path:
    """Copy the SQLite file into the home's backups before a migration, and return the copy's path."""
    backup = home / BACKUPS_FOLDER / MIGRATION_BACKUPS.replace("*", f"{REVISION}-{datetime.now(UTC):%Y%m%d-%H%M%S}")
    try:
        backup.parent.mkdir(parents=True, exist_ok=True)
        with replacing(backup, mode=PRIVATE, draft_name=".unfinished.db") as draft:
            copy_sqlite(Path(str(connection.engine.url.database)), draft)
        return backup
    except (OSError, sqlite3.Error) as error:
        raise OSError(
            f"The database was not upgraded, because its backup could not be written in {backup.parent} "
            f"({getattr(error, 'strerror', None) or error}). Make room there, or make the folder writable"
        ) from error
