"""Read a table's stored rows, and merge the inbox's with them in memory. In the result `source_id` holds a serial."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.inputs.versions import StoredFile
from nightrate.infra.database.schema import FACTS
from nightrate.infra.readers.inbox import InboxFile
from nightrate.models.core import tables as inputs
from nightrate.models.core.findings import Finding
from nightrate.models.core.keys import NOWHERE, is_last, key_numbers, last_places, places_in
from nightrate.models.core.tables import ANY_CLUSTER, PROVENANCE, SOURCE_FILE, SOURCE_ROW, UNREADABLE, Table, no_text
from nightrate.models.history.calendar_feeds import CalendarFeed, suspect_losses, without_vanished
from nightrate.models.history.channels import ORIGIN, REMEMBERED, Grade, Withdrawal, one_calendar, without_withdrawn

_WHOLE_NUMBERS = {"source_id": "int64", SOURCE_ROW: "int64"}


class Stored(NamedTuple):
    table: Table
    rows: pd.DataFrame  # the table's columns, `source_id` and `source_row`, in no particular order
    sources: Sequence[StoredFile]

    def serials(self) -> np.ndarray:
        """Return, for each stored row, the sequence number of the input file version that it came from."""
        serial_of = np.zeros(max((source.source_id for source in self.sources), default=0) + 1, np.int64)
        serial_of[[source.source_id for source in self.sources]] = [source.serial for source in self.sources]
        return serial_of[self.rows["source_id"].to_numpy()]

    def as_read(self, chosen: np.ndarray | None = None) -> pd.DataFrame:
        """Return the stored input rows (all, or the mask `chosen`) in file order, as if just read from files.

        Each has its file's name, its row number, and its file's sequence number as `source_id`.
        """
        rows = self.rows.assign(source_id=self.serials())
        rows = _in_order(rows if chosen is None else rows[chosen], self.table)
        names = pd.Series({source.serial: source.version.name for source in self.sources}, dtype="str")
        rows = rows.assign(**{SOURCE_FILE: names.reindex(rows["source_id"]).array}, position=NOWHERE)
        return with_provenance(rows.reset_index(drop=True))


def read_stored(connection: sa.Connection, table: Table, sources: Sequence[StoredFile]) -> Stored:
    """Read an input table's stored rows. Properties are never read back, since the inbox alone is the portfolio."""
    query = sa.select(*FACTS[table.name].c[(*table.names, *_WHOLE_NUMBERS)])
    rows = read_frame(connection, query.where(sa.false()) if table is inputs.PROPERTIES else query)
    return Stored(table, rows.fillna({SOURCE_ROW: 0}).astype(_WHOLE_NUMBERS), sources)


def with_provenance(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with empty defaults for any missing column of source file, row number and parsing error."""
    defaults = {SOURCE_FILE: no_text(rows.index), SOURCE_ROW: 0, UNREADABLE: no_text(rows.index)}
    return rows.assign(**{name: defaults[name] for name in PROVENANCE if name not in rows})


def _in_order(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Sort rows by file, row number and then key, so that the order never depends on the database."""
    places = (rows["source_id"].to_numpy() << 32) + rows[SOURCE_ROW].to_numpy()
    if (np.diff(places) > 0).all():
        return rows
    order = np.argsort(places, kind="stable")
    repeats = np.diff(places[order]) == 0
    tied = np.append(repeats, False) | np.append(False, repeats)
    ties = rows.take(order[tied]).set_axis(order[tied])
    order[tied] = ties.sort_values(["source_id", SOURCE_ROW, *table.key]).index
    return rows.take(order)


class Arrival(NamedTuple):
    file: InboxFile
    position: int  # in the inbox
    serial: int

    def rows(self) -> pd.DataFrame:
        """Return this input file's rows, with its sequence number as `source_id` and its index as `position`."""
        return self.file.rows.assign(source_id=self.serial, position=self.position)


class Merged(NamedTuple):
    """Beside their own columns, the rows have `position` (NOWHERE unless from the inbox) and `unstored`.

    An unstored row's `stored_row` is the place of the stored row of its key. `alike` says that they are equal.
    """

    rows: pd.DataFrame
    misread: pd.DataFrame  # stored rows that their own file no longer yields, or that another row took in
    findings: Sequence[Finding] = ()


def merge(stored: Stored, arrivals: Sequence[Arrival], departed: set[str], clusters: set[str]) -> Merged:
    """Merge input files' rows with a table's stored rows, and return the result and the stored rows to delete.

    For each key, the row of the latest file wins.
    """
    table, serials = stored.table, stored.serials()
    kept, parts = np.ones(len(serials), bool), []
    if arrivals:
        fresh = pd.concat([one.rows() for one in sorted(arrivals, key=lambda one: one.serial)], ignore_index=True)
        stored_keys, keys = key_numbers([stored.rows, fresh], table.key)
        stored_row = last_places(keys, stored_keys)
        wins = is_last(keys) & (fresh["source_id"].to_numpy() >= np.append(serials, 0)[stored_row])
        kept[stored_row[wins & (stored_row != NOWHERE)]] = False
        parts.append(_compared(fresh, stored_row, stored)[wins])
    earlier = stored.as_read(kept).assign(stored_row=np.int32(NOWHERE), alike=False, unstored=False)
    if "property_id" in earlier:
        earlier = earlier[~earlier["property_id"].isin(departed)]
    elif "cluster_id" in table.key:
        earlier = earlier[earlier["cluster_id"].isin({*clusters, ANY_CLUSTER})]
    # After a change of date_order, say, the first reading's rows would otherwise stay beside the second's.
    misread = earlier["source_id"].isin([one.serial for one in arrivals if len(one.file.rows)])
    # A connection's rates withdraw its earlier rows for the properties that it names.
    for file in (one.file for one in arrivals if one.file.withdrawn and table is inputs.RATES):
        misread |= (earlier[SOURCE_FILE] == file.name) & earlier["property_id"].isin(file.withdrawn)
    rows = pd.concat(parts if parts and misread.all() else [earlier[~misread], *parts], ignore_index=True)
    if not rows["source_id"].is_monotonic_increasing:
        rows = rows.sort_values("source_id", kind="stable", ignore_index=True)
    return Merged(rows, earlier[misread])


def has_exports(stored: Stored, arrivals: Sequence[Arrival]) -> bool:
    """Return whether any stored or arriving stay comes from a channel's file, and not from the user's own table."""
    exports = [source.source_id for source in stored.sources if "/" in source.version.table_name]
    return any(one.file.origin != Grade.OWN for one in arrivals) or stored.rows["source_id"].isin(exports).any()


def merge_stays(
    stored: Stored, arrivals: Sequence[Arrival], departed: set[str], portfolio: pd.DataFrame, as_of: date | None
) -> Merged:
    """Merge the stored stays with those in new exports and calendar feeds, into one row for each stay.

    A stored stay counts as one more source, and so keeps what removed files said.
    """
    earlier = stored.as_read(~stored.rows["property_id"].isin(departed).to_numpy())
    origins = {source.serial: source.version.origin for source in stored.sources}
    earlier[ORIGIN] = earlier["source_id"].map(origins).astype("str")
    parts = [one.rows().assign(**{ORIGIN: one.file.origin}) for one in arrivals]
    fresh = pd.concat(parts or [earlier.iloc[:0]], ignore_index=True)
    rows = pd.concat(
        [_without_misread(earlier, fresh, stored, arrivals).assign(**{REMEMBERED: True}), fresh], ignore_index=True
    )
    rows = without_withdrawn(rows, [Withdrawal(one.file.origin, one.serial, one.file.withdrawn) for one in arrivals])

    feeds = [CalendarFeed(one.file.origin, one.serial, one.file.day) for one in arrivals if one.file.day is not None]
    today = [feed._replace(day=pd.Timestamp(as_of)) for feed in feeds] if as_of else feeds
    kept, findings = suspect_losses(rows, today)
    remembered = rows[REMEMBERED].eq(True)
    believed = [without_vanished(rows[remembered & ~kept], today), without_vanished(rows[~remembered & ~kept], feeds)]
    stays = one_calendar(pd.concat([*believed, rows[kept]]).sort_index(), portfolio)

    successor = stays.dropna(subset="reservation_id").set_index("reservation_id")["source_id"]
    # A row from an earlier file cannot overwrite a stored one, so that one goes first.
    gone = earlier[~(successor.reindex(earlier["reservation_id"]).to_numpy() >= earlier["source_id"].to_numpy())]
    stored_row = places_in(stored.rows, stays, inputs.RESERVATIONS.key)
    return Merged(_compared(stays.reset_index(drop=True), stored_row, stored), gone, findings)


def _without_misread(
    earlier: pd.DataFrame, fresh: pd.DataFrame, stored: Stored, arrivals: Sequence[Arrival]
) -> pd.DataFrame:
    """Return the stored reservations, `earlier`, without those that a fresh reading of their file no longer gives."""

    def yielded(*columns: str) -> np.ndarray:
        return places_in(fresh, earlier, columns) != NOWHERE

    stay = ("property_id", "check_in", "check_out")
    wrong = earlier["source_id"].isin([one.serial for one in arrivals]) & ~yielded("source_id", *stay)
    # The same bytes under another layout: all that the first reading gave is dropped.
    layouts = {(one.file.name, one.file.sha256): one.file.origin for one in arrivals}
    mistaken = [
        source.serial
        for source in stored.sources
        if layouts.get((source.version.name, source.version.sha256), source.version.origin) != source.version.origin
    ]
    wrong |= earlier["source_id"].isin(mistaken)
    if any(source.forgotten and source.version.table == inputs.RESERVATIONS.name for source in stored.sources):
        # The forgotten file may have lent these stays an amount, a date or a cancellation.
        wrong |= yielded(SOURCE_FILE, *stay) | yielded(SOURCE_FILE, "reservation_id")
    return earlier[~wrong]


def _compared(rows: pd.DataFrame, stored_row: np.ndarray, stored: Stored) -> pd.DataFrame:
    """Return the incoming rows with two flags from comparing each with the stored row of the same key.

    `alike` means equal values. `unstored` means that the values or the source file differ, so it must be written.
    Values are compared since a setting can change how a file is read.
    """
    alike = stored_row != NOWHERE
    if alike.any():
        for name in stored.table.names:
            if name not in stored.table.key:
                new, old = rows[name], stored.rows[name].take(stored_row.clip(0)).set_axis(rows.index)
                alike &= ((new == old) | (new.isna() & old.isna())).to_numpy()
    same_file = rows["source_id"].to_numpy() == np.append(stored.serials(), 0)[stored_row]
    return rows.assign(stored_row=stored_row, alike=alike, unstored=~(alike & same_file))
