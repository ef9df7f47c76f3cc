"""The home's own MLflow store, created whole or not at all."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock

from nightrate.infra.registry import ANSWER_SECONDS
from nightrate.infra.registry.location import STORE_FILE
from nightrate.infra.registry.relocation import follow_home

_LOCK_SECONDS = 60


@contextmanager
def ready_store(home: Path) -> Iterator[None]:
    """Let MLflow open it inside this block: until then it holds no experiment, and counts as unfinished."""
    file = home / STORE_FILE
    with FileLock(file.with_suffix(".lock"), timeout=_LOCK_SECONDS):
        with closing(sqlite3.connect(file, timeout=ANSWER_SECONDS)) as store:
            if not _was_used(store):
                _create(store)
        follow_home(home)
        yield


def _was_used(store: sqlite3.Connection) -> bool:
    """MLflow adds its default experiment after the last migration, so a store without any holds nothing."""
    tables = {name for (name,) in store.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    telling = tables & {"experiments", "runs", "registered_models"}
    return any(store.execute(f"SELECT 1 FROM {name} LIMIT 1").fetchall() for name in telling)


def _create(store: sqlite3.Connection) -> None:
    """On a file, MLflow's migrations commit hundreds of times, and cannot go on from where they were killed."""
    from mlflow.store.db.utils import _initialize_tables

    with closing(sqlite3.connect(":memory:")) as fresh:
        _initialize_tables(sa.create_engine("sqlite://", creator=lambda: fresh, poolclass=sa.StaticPool))
        fresh.backup(store)
