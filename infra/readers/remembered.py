"""A large file is parsed once for as long as its bytes and the settings stay the same."""

import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from nightrate.infra.cache import Cache
from nightrate.infra.readers.files import own_kind, own_reading, unopenable
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.reading import Reading
from nightrate.models.core.fingerprint import digest_of
from nightrate.models.core.tables import Table

_PREFIX = "file-"


class Remembered(NamedTuple):
    path: Path
    name: str
    table: Table
    sha256: str
    options: ReadOptions
    zones: str = ""  # the properties' time zones, which turn a moment into a date

    def reading(self, cache: Cache, read: Callable[[], Reading]) -> Reading:
        """Only our own tables are kept: an export's rows also depend on the properties' names."""
        stamp = digest_of(self.name, self.table.name, self.sha256, self.options.model_dump_json(), self.zones)
        if (rows := cache.load(_cache_name(self.name), stamp)) is not None:
            return own_reading(rows, self.table)
        reading = read()
        is_own = reading.kind == own_kind(self.table) and not reading.notes and not reading.withdrawn
        # The file may have been replaced while it was read.
        if is_own and cache.keeps(len(reading.rows)) and sha256_of(self.path, self.name) == self.sha256:
            cache.save(_cache_name(self.name), stamp, reading.rows)
        return reading


def forget_all_but(cache: Cache, names: Iterable[str]) -> None:
    cache.keep_only(_PREFIX, set(map(_cache_name, names)))


def sha256_of(path: Path, name: str) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise unopenable(name, error) from None


def _cache_name(name: str) -> str:
    return _PREFIX + digest_of(name)[:32]
