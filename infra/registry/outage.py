"""Whatever goes wrong in MLflow, as one error that shows no address."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from nightrate.infra.faults import DiskFull, RegistryDown, in_plain_words, is_passing

_ADDRESS = re.compile(r"[\w+.-]+://\S*")
_LONGEST_CAUSE = 200
# MLflow wraps every failure of a request in one class with one code, so only the words tell them apart.
_PASSING = {
    r"timed out|timeout exception": "it did not answer in time",
    r"Connection refused|NewConnectionError|NameResolutionError": "it could not be reached",
    r"Connection (aborted|broken|reset)|RemoteDisconnected|Broken pipe|IncompleteRead": "it broke off the connection",
    r"too many (5\d\d|429|408) error|error code 5\d\d|5\d\d Server Error": "it answered with a server error",
}


@contextmanager
def as_registry_down() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # Not chained: Prefect logs the whole chain, and MLflow's messages quote the address with its password.
        raise _named(error) from None


def _named(error: Exception) -> RegistryDown:
    inner = error.__cause__ or error
    if any(isinstance(in_plain_words(cause), DiskFull) for cause in (error, inner)):
        return RegistryDown("the disk is full")
    if is_passing(inner):
        return RegistryDown("its database is locked or out of reach", passing=True)
    for words, cause in _PASSING.items():
        if re.search(words, str(error)):
            return RegistryDown(cause, passing=True)
    first_line = _ADDRESS.sub("…", str(error)).strip().partition("\n")[0][:_LONGEST_CAUSE].rstrip(". ")
    return RegistryDown(f"{type(error).__name__}: {first_line}")
