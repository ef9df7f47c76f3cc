"""The database of a home, for commands that only read it or decide on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sqlalchemy import Engine


@contextmanager
def existing_database(home: Path | None) -> Iterator["Engine"]:
    from nightrate.infra.database.engine import open_database
    from nightrate.infra.settings import load_settings

    engine = open_database(load_settings(home), create=False)
    try:
        yield engine
    finally:
        engine.dispose()
