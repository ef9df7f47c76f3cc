"""Keeps the work that follows a batch's commit in a folder of the home, the spool, until it is done.

A folder is written before the batch is published, and removed once its model is registered. So neither a dead registry
nor a killed run loses anything: the next run finds the folder, and finishes or drops it. Any failure of MLflow becomes
one error that shows no address, and `Outage` reports what it meant for the run.
"""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from nightrate.infra.database.runs import Batch, find_batch
from nightrate.infra.settings import Settings
from nightrate.infra.system.atomic import flush
from nightrate.infra.system.faults import DiskFull, RegistryDown, in_plain_words, is_transient
from nightrate.models.core.findings import Effect, Finding

SPOOL_FOLDER = "spool"
_PARTIAL = ".partial"

_ADDRESS = re.compile(r"[\w+.-]+://\S*")
_LONGEST_CAUSE = 200
# MLflow wraps every failure of a request in one class with one code, so only the words tell them apart.
_TRANSIENT = {
    r"timed out|timeout exception": "it did not answer in time",
    r"Connection refused|NewConnectionError|NameResolutionError": "it could not be reached",
    r"Connection (aborted|broken|reset)|RemoteDisconnected|Broken pipe|IncompleteRead": "it broke off the connection",
    r"too many (5\d\d|429|408) error|error code 5\d\d|5\d\d Server Error": "it answered with a server error",
}


class Spooled(NamedTuple):
    folder: Path
    after: int  # the last batch before its own
    publish_key: str

    def batch(self, engine: sa.Engine) -> Batch | None:
        """Return the batch whose model waits in this folder, or None if its run ended before publishing."""
        return find_batch(engine, self.publish_key, self.after)

    def remove(self) -> None:
        """Delete the folder, renaming it first so that a half-deleted one is never taken for whole."""
        if self.folder.exists():
            shutil.rmtree(self.folder.rename(self.folder.with_suffix(_PARTIAL)))


def place(settings: Settings, after: int, publish_key: str) -> Spooled:
    """Return the folder in which a batch's model waits for MLflow, named by the batch before and the publish key."""
    return Spooled(settings.home / SPOOL_FOLDER / f"{after}-{publish_key}", after, publish_key)


@contextmanager
def filling(spooled: Spooled) -> Iterator[Path]:
    """Yield an empty folder to fill, which is renamed into place once it is whole."""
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


class Outage(NamedTuple):
    """What a run knows of MLflow's faults. Each step that talks to MLflow takes one, and returns the next."""

    fault: RegistryDown | None = None  # the latest
    fallback: str = ""  # what took the champion's place, if it could not be looked up
    waiting: int = 0  # models left in the spool

    def findings(self, home: Path) -> list[Finding]:
        """Return a warning that MLflow was down, if models still await registration or a fallback model was used."""
        if not (self.waiting or self.fallback):
            return []
        models = "1 model waits" if self.waiting == 1 else f"{self.waiting:,} models wait"
        sentences = [
            f"MLflow could not be used: {self.fault}.",
            self.fallback,
            f"{models} in {home / SPOOL_FOLDER}, for the next run to register." if self.waiting else "",
            "Check MLflow with nightrate doctor.",
        ]
        return [Finding("registry_down", Effect.NOTED, " ".join(filter(None, sentences)))]


@contextmanager
def as_registry_down() -> Iterator[None]:
    """Raise any error in the block as `RegistryDown`."""
    try:
        yield
    except Exception as error:
        # Not chained: Prefect logs the whole chain, and MLflow's messages quote the address with its password.
        raise _with_safe_cause(error) from None


def _with_safe_cause(error: Exception) -> RegistryDown:
    """Turn an error of MLflow into a `RegistryDown` that says the cause and quotes no address."""
    inner = error.__cause__ or error
    if any(isinstance(in_plain_words(cause), DiskFull) for cause in (error, inner)):
        return RegistryDown("the disk is full")
    if is_transient(inner):
        return RegistryDown("its database is locked or out of reach", transient=True)
    for words, cause in _TRANSIENT.items():
        if re.search(words, str(error)):
            return RegistryDown(cause, transient=True)
    first_line = _ADDRESS.sub("…", str(error)).strip().partition("\n")[0][:_LONGEST_CAUSE].rstrip(". ")
    return RegistryDown(f"{type(error).__name__}: {first_line}")
