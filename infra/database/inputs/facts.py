"""The input tables: the inbox is staged over the stored rows, checked by the caller, and then stored."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.decided import read_decided
from nightrate.infra.database.bulk.first_load import first_load
from nightrate.infra.database.bulk.frames import delete_frame, update_frame, upsert_frame
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.inputs.merging import Arrival, ArrivingFile, has_exports, merge, merge_stays
from nightrate.infra.database.inputs.stored import Stored, read_stored, remember_stored, with_provenance
from nightrate.infra.database.inputs.versions import (
    FileVersion,
    StoredFile,
    is_newer,
    known_sources,
    last_seen,
    mark_forgotten,
    record_versions,
    serials_of,
)
from nightrate.infra.database.schema import FACTS, properties
from nightrate.infra.database.stamps import restamp, withdraw_stamp
from nightrate.models.core.as_of import is_mistyped
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.keys import NOWHERE, places_in
from nightrate.models.core.tables import (
    DECISIONS,
    PROPERTIES,
    PROVENANCE,
    RESERVATIONS,
    SOURCE_FILE,
    SOURCE_ROW,
    TABLES,
    UNREADABLE,
    Table,
    Tables,
)
from nightrate.models.history.channels import Grade


@dataclass(frozen=True)
class Staged:
    """The stored rows merged with the inbox's, and what `store` must write."""

    tables: Tables  # every table, as the run should see it
    versions: list[FileVersion]  # the inbox's files, in order
    unstored: (
        Tables  # for the rows that the database lacks as they are: `position`, `source_id`, `stored_row` and `alike`
    )
    misread: Tables  # the keys of stored rows that their own file no longer yields, or that another row took in
    stored: dict[str, Stored]  # the tables that will change, as they were
    findings: list[Finding] = field(default_factory=list)
    forgotten: list[StoredFile] = field(default_factory=list)  # the files of which these stays bear no trace


def stage(
    engine: sa.Engine, files: Sequence[ArrivingFile], as_of: date | None = None, *, with_decisions: bool = True
) -> Staged:
    """Merge the inbox's rows with the stored ones in memory. Nothing is written to the database.

    A stored event that its feed has lost is gone from `as_of` on, or else from the feed's own day.
    """
    files = [file for file in files if file.table in FACTS]
    staged = Staged({}, [FileVersion(_table_name(file), file.name, file.sha256) for file in files], {}, {}, {})
    listed, clusters = (
        {name for file in files if file.table == PROPERTIES.name for name in file.rows[column].tolist()}
        for column in ("property_id", "cluster_id")
    )
    with reading(engine) as connection:
        known = known_sources(connection)
        if any(file.table == RESERVATIONS.name for file in files):
            staged.forgotten.extend(source for source in known if source.forgotten)
        everything = list(map(Arrival, files, range(len(files)), serials_of(known, staged.versions)))
        departed = set(connection.scalars(sa.select(properties.c.property_id))) - listed
        for name in FACTS:
            table, arrivals = TABLES[name], [one for one in everything if one.file.table == name]
            if not (arrivals or connection.scalar(sa.select(1).select_from(FACTS[name]).limit(1))):
                staged.tables[name] = with_provenance(table.empty())  # as most optional tables are
                continue
            stored = read_stored(connection, table, known)
            if table is RESERVATIONS and has_exports(stored, arrivals):
                rows, misread, findings = merge_stays(stored, arrivals, departed, staged.tables[PROPERTIES.name], as_of)
            else:
                rows, misread, findings = merge(stored, arrivals, departed, clusters)
            staged.findings.extend(findings)
            staged.tables[name] = rows[[*table.names, *PROVENANCE]]
            staged.unstored[name] = rows[["position", "source_id", "stored_row", "alike"]][rows["unstored"]].copy()
            staged.misread[name] = misread[list(table.key)]
            if len(staged.unstored[name]) or len(misread):
                staged.stored[name] = stored.put_away()
        decisions = read_decided(connection) if with_decisions else DECISIONS.empty()
    decisions = decisions[~decisions["property_id"].isin(departed)].reset_index(drop=True)
    staged.tables["decisions"] = with_provenance(decisions)
    if as_of:
        staged.findings.extend(_booked_in_future(staged.tables[RESERVATIONS.name], pd.Timestamp(as_of)))
    return staged


def _booked_in_future(stays: pd.DataFrame, as_of: pd.Timestamp) -> list[Finding]:
    """Report stays booked after both their check-out and `as_of`, which the as-of rule would hide without a word."""
    booked = stays["booked_on"]
    hidden = stays[(booked > as_of) & (booked > stays["check_out"]) & ~is_mistyped(stays, "booked_on", as_of)]
    if hidden.empty:
        return []
    first = hidden.iloc[0]
    message = (
        f"{first[SOURCE_FILE]}, row {first[SOURCE_ROW]}: booked_on {first['booked_on']:%Y-%m-%d} is after both "
        f"the stay and the run's date, so the stay is not used ({len(hidden):,} such in all). Correct the year."
    )
    return [Finding("booked_in_future", Effect.SET_ASIDE, message, RESERVATIONS.name, rows=len(hidden))]


def store(engine: sa.Engine, staged: Staged, rejected: Mapping[str, pd.Index]) -> None:
    """Store the staged rows that are new, whole and not rejected, in one transaction."""
    with writing(engine) as connection:
        known = known_sources(connection)  # again: another run may have stored files since
        serials = serials_of(known, staged.versions)
        rows = {name: _storable(staged, TABLES[name], serials, rejected) for name in staged.stored}
        undisturbed = {
            name: stored
            for name, stored in staged.stored.items()
            if withdraw_stamp(connection, FACTS[name], stored.stamp) and stored.sources == known
        }
        highest = known[-1].serial if known else 0
        new = {serial: version for serial, version in zip(serials, staged.versions, strict=True) if serial > highest}
        replaced = _replaced_versions(new, known, undisturbed, rows)
        mark_forgotten(connection, [source for source in staged.forgotten if source in known], False)
        ids = record_versions(connection, known, new, replaced)
        moved = {earlier.source_id: ids[earlier.serial] for earlier in replaced.values()}

        connection.execute(properties.update().values(active=False))
        for name in list(rows):  # one at a time, since each is a large part of the run's memory
            fresh, misread = rows.pop(name), staged.misread[name]
            fresh["source_id"] = fresh["source_id"].map(ids)
            delete_frame(connection, FACTS[name], misread)
            if name in undisturbed:
                _write_changes(connection, undisturbed[name].taken_out(), fresh, misread, moved)
            else:
                _write(connection, TABLES[name], fresh)
                restamp(connection, FACTS[name])


def _table_name(file: ArrivingFile) -> str:
    exported = file.table == RESERVATIONS.name and file.origin != Grade.OWN
    return f"{file.table}/{file.origin}" if exported else file.table


def _storable(staged: Staged, table: Table, serials: list[int], rejected: Mapping[str, pd.Index]) -> pd.DataFrame:
    """Return the rows to write, with their file's serial as `source_id`. A row that only changes keeps its serial."""
    unstored, rows = staged.unstored[table.name], staged.tables[table.name]
    position = unstored["position"].to_numpy()
    serial = np.where(position == NOWHERE, unstored["source_id"], np.array([*serials, 0])[position])
    rows = rows if len(rows) == len(unstored) else rows.loc[unstored.index]
    rows = rows.assign(source_id=serial, stored_row=unstored["stored_row"], alike=unstored["alike"])
    whole = rows[list(table.key)].notna().all(axis=1)
    if table is PROPERTIES:
        return rows[whole].assign(active=True)
    return rows[whole & rows[UNREADABLE].isna() & ~rows.index.isin(rejected.get(table.name, []))]


def _replaced_versions(
    new: Mapping[int, FileVersion], known: list[StoredFile], undisturbed: Mapping[str, Stored], rows: Tables
) -> dict[int, StoredFile]:
    """Map each new file's serial to its last stored version, if it repeats most of that one's rows."""
    repeated, sizes = Counter[tuple[int, int]](), Counter[int]()
    for name, stored in undisturbed.items():
        ids, alike = stored.taken_out(["source_id"]).rows["source_id"], rows[name]["alike"].to_numpy()
        pairs = (
            rows[name]["source_id"].to_numpy()[alike] << 32 | ids.to_numpy()[rows[name]["stored_row"].to_numpy()[alike]]
        )
        repeated.update({divmod(pair, 1 << 32): count for pair, count in pd.Series(pairs).value_counts().items()})
        sizes.update(ids.value_counts().to_dict())
    return {
        serial: earlier
        for serial, earlier in zip(new, last_seen(known, list(new.values())), strict=True)
        if earlier and 2 * repeated[serial, earlier.source_id] > sizes[earlier.source_id]
    }


def _write_changes(
    connection: sa.Connection, stored: Stored, rows: pd.DataFrame, deleted: pd.DataFrame, moved: Mapping[int, int]
) -> None:
    """Write only what differs, and cache what the table then holds.

    `moved` has the new ids of the versions whose ids a replacement file took. Rows that it omits move to those.
    """
    table, ids, stored_row = stored.table, stored.rows["source_id"], rows["stored_row"].to_numpy()
    in_place = rows["alike"].to_numpy() & (rows["source_id"].to_numpy() == np.append(ids, 0)[stored_row])
    stays, repeated = np.ones(len(ids) + 1, bool), np.zeros(len(ids) + 1, bool)  # the last is for NOWHERE
    stays[places_in(stored.rows, deleted, table.key)] = False
    in_place &= stays[stored_row]
    stays[stored_row[~in_place]], repeated[stored_row[in_place]] = False, True
    omitted = stays[:-1] & ~repeated[:-1] & ids.isin(list(moved)).to_numpy()
    for old, keys in stored.rows[omitted].groupby("source_id"):
        update_frame(connection, FACTS[table.name], keys[list(table.key)], {"source_id": moved[old]})
    _write(connection, table, rows[~in_place])
    restamp(connection, FACTS[table.name])
    kept = stored.rows.assign(source_id=ids.mask(omitted, ids[omitted].map(moved)))[stays[:-1]]
    del stored
    remember_stored(connection, table, kept, rows[~in_place])


def _write(connection: sa.Connection, table: Table, rows: pd.DataFrame) -> None:
    facts = FACTS[table.name]
    if "text_sha256" in facts.c:
        rows = rows.assign(text_sha256=[hashlib.sha256(text.encode()).hexdigest() for text in rows["text"]])
    rows = rows.drop(columns=[SOURCE_FILE, UNREADABLE, "stored_row", "alike"])
    with first_load(connection, facts, len(rows)):
        upsert_frame(connection, facts, rows, where="TRUE" if table is PROPERTIES else is_newer(table.name))
