"""Record the versions of the input files, and the order in which they override each other."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import sqlalchemy as sa

from nightrate.infra.database.schema import sources
from nightrate.models.history.channels import Grade

# Before a version's digest, from `forget` until a run has stored the stays afresh.
FORGOTTEN = "forgotten:"


class FileVersion(NamedTuple):
    table_name: str  # for an export or a feed, followed by a slash and its origin
    name: str
    sha256: str

    @property
    def table(self) -> str:
        """Return the name of the input table that this file fills, such as "reservations"."""
        return self.table_name.partition("/")[0]

    @property
    def origin(self) -> str:
        """Return which kind of channel export or feed this file is, or `Grade.OWN` for the user's own table."""
        return self.table_name.partition("/")[2] or Grade.OWN.value


class StoredFile(NamedTuple):
    """A stored version. Its rows name its id, and between two rows of one key the higher serial wins."""

    source_id: int
    serial: int
    version: FileVersion
    stored_at: datetime
    forgotten: bool = False


def known_sources(connection: sa.Connection) -> list[StoredFile]:
    """Return every recorded version of every input file, in the order in which later ones override earlier ones."""
    known = [
        StoredFile(
            row.source_id,
            row.serial or row.source_id,
            FileVersion(row.table_name, row.name, row.sha256.removeprefix(FORGOTTEN)),
            row.stored_at,
            row.sha256.startswith(FORGOTTEN),
        )
        for row in connection.execute(sa.select(sources))
    ]
    return sorted(known, key=lambda source: source.serial)


def is_newer(table_name: str) -> str:
    """Return an upsert's SQL condition that the new row's input file is at least as recent as the stored row's."""
    serial = "(SELECT coalesce(serial, source_id) FROM sources WHERE sources.source_id = {}.source_id)"
    return f"{serial.format('excluded')} >= {serial.format(table_name)}"


def last_seen(known: Sequence[StoredFile], versions: Sequence[FileVersion]) -> list[StoredFile | None]:
    """Return, for each file, the last stored version of that name."""
    by_name = {source.version[:2]: source for source in known}
    return [by_name.get(version[:2]) for version in versions]


def serials_of(known: Sequence[StoredFile], versions: Sequence[FileVersion]) -> list[int]:
    """Give each input file a serial number, by which a later file's rows win over an earlier file's.

    An unchanged file keeps its number, unless it must outrank a new or changed file before it.
    """
    highest = known[-1].serial if known else 0
    serials, changed_tables = [], set()
    for version, source in zip(versions, last_seen(known, versions), strict=True):
        if source and source.version == version and version.table not in changed_tables:
            serials.append(source.serial)
        else:
            changed_tables.add(version.table)
            highest += 1
            serials.append(highest)
    return serials


def mark_forgotten(connection: sa.Connection, files: Sequence[StoredFile], forgotten: bool) -> None:
    """Set or clear the mark in `sources` which says that a person deleted these input file versions' rows."""
    for file in files:
        digest = FORGOTTEN * forgotten + file.version.sha256
        connection.execute(sources.update().where(sources.c.source_id == file.source_id).values(sha256=digest))


def record_versions(
    connection: sa.Connection,
    known: Sequence[StoredFile],
    new: Mapping[int, FileVersion],
    replaced: Mapping[int, StoredFile],
) -> dict[int, int]:
    """Record new versions of input files in `sources`, and return every version's `source_id` by sequence number.

    A version in `replaced` trades ids with the earlier one given there, and so takes over its rows without a write.
    """
    ids, now = {source.serial: source.source_id for source in known}, datetime.now(UTC)
    added = []
    for serial, version in new.items():
        values = {**version._asdict(), "serial": serial, "stored_at": now}
        ids[serial] = serial
        if earlier := replaced.get(serial):
            connection.execute(sources.update().where(sources.c.source_id == earlier.source_id).values(values))
            values = {**earlier.version._asdict(), "serial": earlier.serial, "stored_at": earlier.stored_at}
            ids[serial], ids[earlier.serial] = earlier.source_id, serial
        added.append({**values, "source_id": serial})
    if added:
        connection.execute(sources.insert(), added)
    return ids
