"""Turns any failure of MLflow into one error that shows no address, and reports what it meant for a run."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from nightrate.infra.registry.spool import SPOOL_FOLDER
from nightrate.infra.system.faults import DiskFull, RegistryDown, in_plain_words, is_transient
from nightrate.models.core.findings import Effect, Finding

_ADDRESS = re.compile(r"[\w+.-]+://\S*")
_LONGEST_CAUSE = 200
# MLflow wraps every failure of a request in one class with one code, so only the words tell them apart.
_TRANSIENT = {
    r"timed out|timeout exception": "it did not answer in time",
    r"Connection refused|NewConnectionError|NameResolutionError": "it could not be reached",
    r"Connection (aborted|broken|reset)|RemoteDisconnected|Broken pipe|IncompleteRead": "it broke off the connection",
    r"too many (5\d\d|429|408) error|error code 5\d\d|5\d\d Server Error": "it answered with a server error",
}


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
