"""MLflow records where its artifacts are as absolute addresses, which a home that has moved must correct."""

import sqlite3
from contextlib import closing
from pathlib import Path

from nightrate.infra.database.snapshots import BUSY_SECONDS
from nightrate.infra.registry.location import STORE_FILE

ARTIFACTS_FOLDER = "mlflow-artifacts"
_ADDRESSES = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def follow_home(home: Path) -> None:
    """Point the home's own store at the artifacts beside it. A copy of a home would else use the original's."""
    if (home / STORE_FILE).is_file():
        point_store_at(home / STORE_FILE, (home / ARTIFACTS_FOLDER).as_uri())


def point_store_at(store: Path, address: str) -> None:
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
