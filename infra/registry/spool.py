"""Keeps the work that follows a batch's commit in a folder of the home, the spool, until it is done.

A folder is written before the batch is published, and removed once its model is registered. So neither a dead registry
nor a killed run loses anything: the next run finds the folder, and finishes or drops it.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from nightrate.infra.database.runs import Batch, find_batch
from nightrate.infra.settings import Settings
from nightrate.infra.system.atomic import flush

SPOOL_FOLDER = "spool"
_PARTIAL = ".partial"


class Spooled(NamedTuple):
    folder: Path
    after: int  # the last batch before its own
    publish_key: str

    def batch(self, engine: sa.Engine) -> Batch | None:
        """Return the batch of prices whose model awaits MLflow in this folder, or None if it was not published."""
        return find_batch(engine, self.publish_key, self.after)

    def remove(self) -> None:
        """Delete the folder, renaming it first so that a half-deleted one is never taken for whole."""
        if self.folder.exists():
            shutil.rmtree(self.folder.rename(self.folder.with_suffix(_PARTIAL)))


def place(settings: Settings, after: int, publish_key: str) -> Spooled:
    """Return the folder in which a run's model waits to be registered in MLflow. `after` is the last batch's id."""
    return Spooled(settings.home / SPOOL_FOLDER / f"{after}-{publish_key}", after, publish_key)


@contextmanager
def filling(spooled: Spooled) -> Iterator[Path]:
    """Yield an empty temporary folder, and rename it to `spooled.folder` if the block succeeds."""
    spooled.remove()
    partial = spooled.folder.with_suffix(_PARTIAL)
    partial.mkdir(parents=True)
    try:
        yield partial
        for file in filter(Path.is_file, partial.rglob("*")):
            flush(file)
        partial.rename(spooled.folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def all_spooled(settings: Settings) -> list[Spooled]:
    """Return the folders of the models that wait to be registered in MLflow, oldest first."""
    names = (folder.name.partition("-") for folder in (settings.home / SPOOL_FOLDER).glob("*-*"))
    found = [place(settings, int(after), key) for after, _, key in names if after.isdecimal() and key.isalnum()]
    return sorted(found, key=lambda spooled: spooled.after)


def clear_partial(settings: Settings) -> None:
    """Delete the half-written and half-removed folders that a killed run left."""
    for folder in (settings.home / SPOOL_FOLDER).glob(f"*{_PARTIAL}"):
        shutil.rmtree(folder)


def waiting_registrations(settings: Settings, engine: sa.Engine) -> int:
    """Count this home's published batches whose model MLflow still lacks."""
    found = (spooled.batch(engine) for spooled in all_spooled(settings))
    return sum(batch is not None and not batch.registered for batch in found)
