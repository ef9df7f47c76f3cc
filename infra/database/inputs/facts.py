"""Merge the inbox's rows with the stored ones, and store them once the caller has checked them."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.decided import read_decided
from nightrate.infra.database.bulk.frames import delete_frame, first_load, update_frame, upsert_frame
from nightrate.infra.database.engine import has_rows, reading, writing
from nightrate.infra.database.inputs import merging, versions
from nightrate.infra.database.inputs.versions import FileVersion, StoredFile
from nightrate.infra.database.schema import FACTS, properties
from nightrate.infra.readers.inbox import InboxFile
from nightrate.models.core import tables as inputs
from nightrate.models.core.as_of import is_mistyped
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.keys import NOWHERE
from nightrate.models.core.tables import PROVENANCE, SOURCE_FILE, SOURCE_ROW, UNREADABLE, Table, Tables
from nightrate.models.history.channels import Grade


class _Changes(NamedTuple):
    """How one staged table differs from its stored rows."""

    # The rows that the database lacks as they are, by label: `position` and `source_id` as `Merged` has them, and in
    # `repeats` the source_id of an equal stored row, or 0.
    unstored: pd.DataFrame
    misread: pd.DataFrame  # the keys of stored rows that their own file no longer yields, or that another row took in
    unrepeated: pd.DataFrame  # the key and `source_id` of the other stored rows of files that have changed

    def with_serials(self, serials: list[int]) -> pd.DataFrame:
        """Return `unstored` with `source_id` set to its file's sequence number. Rows from no file keep theirs."""
        position, own = self.unstored["position"].to_numpy(), self.unstored["source_id"]
        return self.unstored.assign(source_id=np.where(position == NOWHERE, own, np.array([*serials, 0])[position]))


@dataclass(frozen=True)
class Staged:
    """The stored rows merged with the inbox's, and what `store` must write."""

    tables: Tables  # every table, as the run should see it
    versions: list[FileVersion]  # the inbox's files, in order
    known: list[StoredFile]  # the versions that were stored at the time
    changes: dict[str, _Changes] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)


def stage(
    engine: sa.Engine, files: Sequence[InboxFile], as_of: date | None = None, *, with_decisions: bool = True
) -> Staged:
    """Merge the input files' rows with the stored ones in memory. Nothing is written to the database.

    A stored event that its iCal feed has lost is gone from `as_of` on, or else from the feed's own day.
    """
    files = [file for file in files if file.table in FACTS]
    inbox = list(map(_version_of, files))
    listed, clusters = (
        {name for file in files if file.table == inputs.PROPERTIES.name for name in file.rows[column].tolist()}
        for column in ("property_id", "cluster_id")
    )
    with reading(engine) as connection:
        known = versions.known_sources(connection)
        staged, serials = Staged({}, inbox, known), versions.serials_of(known, inbox)
        everything = list(map(merging.Arrival, files, range(len(files)), serials))
        outdated = [file.source_id for file in versions.last_seen(known, inbox) if file and file.serial not in serials]
        departed = set(connection.scalars(sa.select(properties.c.property_id))) - listed
        for name in FACTS:
            table, arrivals = inputs.TABLES[name], [one for one in everything if one.file.table == name]
            if not (arrivals or has_rows(connection, FACTS[name])):
                staged.tables[name] = merging.with_provenance(table.empty())  # as most optional tables are
                continue
            stored = merging.read_stored(connection, table, known)
            if table is inputs.RESERVATIONS and merging.has_exports(stored, arrivals):
                portfolio = staged.tables[inputs.PROPERTIES.name]
                rows, misread, findings = merging.merge_stays(stored, arrivals, departed, portfolio, as_of)
            else:
                rows, misread, findings = merging.merge(stored, arrivals, departed, clusters)
            staged.findings.extend(findings)
            staged.tables[name] = rows[[*table.names, *PROVENANCE]]
            staged.changes[name] = _changes(stored, rows, misread, outdated)
        decisions = read_decided(connection) if with_decisions else inputs.DECISIONS.empty()
    decisions = decisions[~decisions["property_id"].isin(departed)].reset_index(drop=True)
    staged.tables["decisions"] = merging.with_provenance(decisions)
    if as_of:
        staged.findings.extend(_booked_in_future(staged.tables[inputs.RESERVATIONS.name], pd.Timestamp(as_of)))
    return staged


def _booked_in_future(stays: pd.DataFrame, as_of: pd.Timestamp) -> list[Finding]:
    """Return a finding if stays were booked after both their check-out and `as_of`, since runs ignore such stays."""
    booked = stays["booked_on"]
    hidden = stays[(booked > as_of) & (booked > stays["check_out"]) & ~is_mistyped(stays, "booked_on", as_of)]
    if hidden.empty:
        return []
    first = hidden.iloc[0]
    message = (
        f"{first[SOURCE_FILE]}, row {first[SOURCE_ROW]}: booked_on {first['booked_on']:%Y-%m-%d} is after both "
        f"the stay and the run's date, so the stay is not used ({len(hidden):,} such in all). Correct the year."
    )
    return [Finding("booked_in_future", Effect.SET_ASIDE, message, inputs.RESERVATIONS.name, rows=len(hidden))]


def _changes(stored: merging.Stored, rows: pd.DataFrame, misread: pd.DataFrame, outdated: list[int]) -> _Changes:
    """Compare an input table's rows with the stored ones, and return those to write, to delete and left over."""
    key, ids = list(stored.table.key), stored.rows["source_id"]
    unstored = rows[["position", "source_id", "stored_row", "alike"]][rows["unstored"]]
    repeated = unstored["stored_row"].where(unstored["alike"], NOWHERE).to_numpy()
    is_left = np.append(ids.isin(outdated), False)  # the last is for NOWHERE
    is_left[repeated] = False
    return _Changes(
        unstored[["position", "source_id"]].assign(repeats=np.append(ids, 0)[repeated]).astype("int32"),
        misread[key],
        stored.rows.loc[is_left[:-1], [*key, "source_id"]],
    )


def store(engine: sa.Engine, staged: Staged, rejected: Mapping[str, pd.Index]) -> None:
    """Write the staged input files' new and changed rows to the database, except unreadable and `rejected` ones."""
    with writing(engine) as connection:
        known = versions.known_sources(connection)  # again: another run may have stored files since
        serials, highest = versions.serials_of(known, staged.versions), known[-1].serial if known else 0
        new = {serial: version for serial, version in zip(serials, staged.versions, strict=True) if serial > highest}
        unstored = {name: changes.with_serials(serials) for name, changes in staged.changes.items()}
        replaced = _replaced_versions(new, staged, unstored) if known == staged.known else {}
        if any(version.table == inputs.RESERVATIONS.name for version in staged.versions):
            # The stays are now stored without the forgotten files' traces.
            forgotten = [file for file in staged.known if file.forgotten and file in known]
            versions.mark_forgotten(connection, forgotten, False)
        ids = versions.record_versions(connection, known, new, replaced)
        moved = {earlier.source_id: ids[earlier.serial] for earlier in replaced.values()}

        connection.execute(properties.update().values(active=False))
        for name, sources in unstored.items():
            rows = staged.tables[name]
            rows = rows if len(rows) == len(sources) else rows.loc[sources.index]  # a first run copies nothing
            rows = rows.assign(source_id=sources["source_id"].map(ids), repeats=sources["repeats"])
            _write_changes(connection, inputs.TABLES[name], rows, staged.changes[name], rejected.get(name, []), moved)


def _version_of(file: InboxFile) -> FileVersion:
    """Return the version under which a file is stored. A channel's reservations name their origin after the table."""
    exported = file.table == inputs.RESERVATIONS.name and file.origin != Grade.OWN
    return FileVersion(f"{file.table}/{file.origin}" if exported else file.table, file.name, file.sha256)


def _replaced_versions(new: Mapping[int, FileVersion], staged: Staged, unstored: Tables) -> dict[int, StoredFile]:
    """Map each new input file's sequence number to its previous version, if it repeats most of that one's rows."""
    replaced = {}
    for serial, earlier in zip(new, versions.last_seen(staged.known, list(new.values())), strict=True):
        if earlier and (name := earlier.version.table) in unstored:
            successors = unstored[name]["source_id"][unstored[name]["repeats"] == earlier.source_id]
            size = len(successors) + (staged.changes[name].unrepeated["source_id"] == earlier.source_id).sum()
            if 2 * (successors == serial).sum() > size:
                replaced[serial] = earlier
    return replaced


def _write_changes(
    connection: sa.Connection,
    table: Table,
    rows: pd.DataFrame,
    changes: _Changes,
    rejected: Collection,
    moved: Mapping[int, int],
) -> None:
    """Write an input table's new and changed rows, except `rejected` ones, and delete those once read wrongly.

    `moved` maps the old `source_id` of each replaced file version to its new one, since the replacement took the old
    id. Stored rows that the replacement does not repeat get the new id.
    """
    facts, key = FACTS[table.name], list(table.key)
    storable = rows[key].notna().all(axis=1)
    if table is not inputs.PROPERTIES:
        storable &= rows[UNREADABLE].isna() & ~rows.index.isin(rejected)
    in_place = storable & (rows["source_id"] == rows["repeats"]) & rows["repeats"].isin(list(moved))
    delete_frame(connection, facts, changes.misread)
    for old, new in moved.items():
        unrepeated = changes.unrepeated.loc[changes.unrepeated["source_id"] == old, key]
        update_frame(connection, facts, unrepeated, {"source_id": new})
        update_frame(connection, facts, rows.loc[~in_place & (rows["repeats"] == old), key], {"source_id": new})
    rows = rows[storable & ~in_place].drop(columns=[SOURCE_FILE, UNREADABLE, "repeats"])
    if table is inputs.PROPERTIES:
        rows = rows.assign(active=True)
    if "text_sha256" in facts.c:
        rows = rows.assign(text_sha256=[hashlib.sha256(text.encode()).hexdigest() for text in rows["text"]])
    with first_load(connection, facts, len(rows)):
        replaces = "TRUE" if table is inputs.PROPERTIES else versions.is_newer(table.name)
        upsert_frame(connection, facts, rows, where=replaces)
