"""Finds where MLflow keeps its records, and creates or moves the home's own store."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock

from nightrate.infra.database.snapshots import BUSY_SECONDS
from nightrate.infra.registry import ANSWER_SECONDS
from nightrate.infra.settings import Settings
from nightrate.models.core.errors import UsageError

STORE_FILE = "mlflow.db"
COPY_FILE = "champion.zip"
ARTIFACTS_FOLDER = "mlflow-artifacts"
_LOCK_SECONDS = 60
# MLflow records these as absolute addresses, which a home that has moved must correct.
_ADDRESSES = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def configured_uri() -> str | None:
    """Return MLFLOW_TRACKING_URI, or None if the local SQLite store of MLflow is used."""
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def store_uri(home: Path) -> str:
    """Return the URI of MLflow's SQLite file in `home`, escaped so that a %20 or a ? in the path is kept as it is."""
    return sa.URL.create("sqlite", database=str(home / STORE_FILE)).render_as_string()


def require_store(settings: Settings) -> None:
    """Raise `UsageError` if there is neither an MLflow tracking server nor a local MLflow database."""
    if not configured_uri() and not (settings.home / STORE_FILE).is_file():
        raise UsageError(f"{settings.home} holds no calibration yet. Start with nightrate run INBOX, or give --home.")


@contextmanager
def ready_store(home: Path) -> Iterator[None]:
    """Create the home's SQLite database for MLflow if it is missing or half made, and lock it during the block."""
    file = home / STORE_FILE
    with FileLock(file.with_suffix(".lock"), timeout=_LOCK_SECONDS):
        with closing(sqlite3.connect(file, timeout=ANSWER_SECONDS)) as store:
            tables = {name for (name,) in store.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
            # A complete one has a row in these, since MLflow adds its default experiment after the last migration.
            telling = tables & {"experiments", "runs", "registered_models"}
            if not any(store.execute(f"SELECT 1 FROM {name} LIMIT 1").fetchall() for name in telling):
                _create(store)
        follow_home(home)
        yield


def _create(store: sqlite3.Connection) -> None:
    """Create MLflow's tables in memory and copy them to `store`. On a file, that is slow and cannot resume."""
    from mlflow.store.db.utils import _initialize_tables

    with closing(sqlite3.connect(":memory:")) as fresh:
        _initialize_tables(sa.create_engine("sqlite://", creator=lambda: fresh, poolclass=sa.StaticPool))
        fresh.backup(store)


def follow_home(home: Path) -> None:
    """Rewrite the artifact paths in the home's MLflow database to this folder, in case it was moved or copied."""
    if (home / STORE_FILE).is_file():
        point_store_at(home / STORE_FILE, (home / ARTIFACTS_FOLDER).as_uri())


def point_store_at(store: Path, address: str) -> None:
    """Rewrite the artifact addresses in an SQLite store of MLflow, so that they start with `address`."""
    with closing(sqlite3.connect(store, timeout=BUSY_SECONDS)) as connection, connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'experiments'").fetchall():
            return
        found = connection.execute(
            "SELECT artifact_location FROM experiments WHERE name = 'nightrate' AND artifact_location GLOB ?",
            [f"file:*/{ARTIFACTS_FOLDER}"],
        ).fetchall()
        if not found or found[0][0] == address:
            return
        for table, column in _ADDRESSES:
            connection.execute(
                f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                {"old": found[0][0], "new": address},
            )
