"""Describe how each file of the inbox is read, and each of its columns, for the pages that show and map them."""

import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import pandas as pd

from nightrate.infra.readers.channels.fields import FIELDS, SOURCE, UNUSED, Columns
from nightrate.infra.readers.channels.mapping import map_columns
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.recognition import match, parquet_headers, texts_of
from nightrate.infra.readers.channels.scrapes import recognise_scrape
from nightrate.infra.readers.channels.statuses import CHANNELS, ROW_TYPES, STATUSES, meaning
from nightrate.infra.readers.frames import public
from nightrate.infra.readers.inbox import Surveyed, survey
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.decoding import is_calendar
from nightrate.infra.readers.parsing.grid import find_header, sample_columns
from nightrate.infra.readers.parsing.headers import header_key, own_layout, renamed
from nightrate.infra.settings import Settings
from nightrate.infra.setup.suggestions import suggest
from nightrate.models.core import tables
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import RESERVATION_STATUSES, RESERVATIONS, SOURCE_ROW, UNREADABLE, Table
from nightrate.models.history.listing_matches import match_listings

QUICK_BYTES = 5_000_000  # a larger inbox is read only on request
ROWS_SHOWN = 8
_STAY_FIRST = ["check_in", "nights", "per_night", "amount", "property_id", "status", "check_out", "booked_on"]
MOST_HEADERS, MOST_WORDS = 500, 30
_EXAMPLES = 3


class Listed(NamedTuple):
    name: str
    size: int
    changed: datetime


@dataclass(frozen=True)
class FileReading:
    kind: str | None
    table: str | None
    problem: str | None
    lacks: list[str]
    rows: int
    sample: pd.DataFrame
    dates: tuple[pd.Timestamp, pd.Timestamp] | None
    unreadable: int
    causes: list[tuple[int, str]]  # of the first unreadable rows
    notes: frozenset[str] = frozenset()  # the codes of the notes on how it was read
    words: tuple[str, ...] = ()  # its stays' statuses that are not known


class InboxReading(NamedTuple):
    files: dict[str, FileReading]
    unknown: pd.DataFrame  # suggested rows for the listings that are no property
    matches: pd.DataFrame  # of `match_listings`


_remembered: dict[Path, tuple[object, InboxReading]] = {}
_lock = Lock()


def list_files(inbox: Path) -> list[Listed]:
    """List the files in the inbox and its subfolders, without hidden ones."""
    found = []
    for parent, folders, names in os.walk(inbox, followlinks=True):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for path in (Path(parent, name) for name in names if not name.startswith(".") and name.isprintable()):
            if path.is_file():
                changed = datetime.fromtimestamp(path.stat().st_mtime, UTC)
                found.append(Listed(path.relative_to(inbox).as_posix(), path.stat().st_size, changed))
    return sorted(found)


def is_quick_to_read(inbox: Path, options: ReadOptions) -> bool:
    """Return whether the inbox is small, or has not changed since it was last read."""
    files = list_files(inbox)
    is_remembered = inbox in _remembered and _remembered[inbox][0] == (files, options)
    return is_remembered or sum(file.size for file in files) <= QUICK_BYTES


def read_files(inbox: Path, settings: Settings) -> InboxReading:
    """Return how each file of the inbox is read, from memory unless a file or a setting has changed."""
    with _lock:
        files, options = list_files(inbox), settings.read_options
        if inbox not in _remembered or _remembered[inbox][0] != (files, options):
            found = survey(inbox, options) if files else []
            unknown, matches = tables.PROPERTIES.empty(), match_listings([])
            if found and not any(file.table == "properties" and file.problem for file in found):
                draft = suggest(found, settings)
                unknown, matches = draft.rows, draft.matches
            readings = {file.name: _summary(file) for file in found}
            _remembered[inbox] = (files, options), InboxReading(readings, unknown, matches)
        return _remembered[inbox][1]


def trial_reading(inbox: Path, name: str, options: ReadOptions) -> FileReading | None:
    """Read one file under settings that are not saved."""
    return next(map(_summary, survey(inbox, options, only=name)), None)


def _summary(file: Surveyed) -> FileReading:
    """Sum up how an input file was read: its table, row count, sample rows, date range and unreadable rows."""
    if file.rows is None or file.table is None:
        return FileReading(file.kind, file.table, file.problem, file.lacks, 0, pd.DataFrame(), None, 0, [])
    rows, table = file.rows, tables.TABLES[file.table]
    shown, unreadable = public(rows.head(ROWS_SHOWN), table), rows.dropna(subset=UNREADABLE)
    if table is RESERVATIONS:  # the nights and the rent per night come early, since a wrong mapping shows in those
        nights = (shown["check_out"] - shown["check_in"]).dt.days
        shown = shown.assign(nights=nights, per_night=(shown["amount"] / nights.where(nights > 0)).round(2))
        shown = shown[[*_STAY_FIRST, *shown.columns.drop(_STAY_FIRST)]]
    days = next((rows[name].dropna() for name in ("check_in", "stay_date", "date") if name in rows), ())
    return FileReading(
        file.kind,
        file.table,
        file.problem,
        file.lacks,
        rows=len(rows),
        sample=shown.dropna(axis=1, how="all"),
        dates=(days.min(), days.max()) if isinstance(days, pd.Series) and len(days) else None,
        unreadable=len(unreadable),
        causes=list(unreadable[[SOURCE_ROW, UNREADABLE]].head(ROWS_SHOWN).itertuples(index=False, name=None)),
        notes=frozenset(note.code for note in file.notes),
        words=tuple(sorted({*rows["status"].dropna()} - {*RESERVATION_STATUSES})) if table is RESERVATIONS else (),
    )


class FileColumns(NamedTuple):
    fields: dict[str, str]  # by header, what it is read as
    examples: dict[str, list[str]]  # by header. They may name guests.
    choices: list[str]  # the fields that a header can be mapped to
    words: list[str]  # the statuses and types of row that have no meaning without `status_names`
    ambiguous: dict[str, str]  # by field, why the user has to confirm it


NO_COLUMNS = FileColumns({}, {}, [], [], {})


def columns_of(path: Path, name: str, table: Table, options: ReadOptions, names: Names) -> FileColumns:
    """Return the field of `table` that each column of a file is read as, with example cells, for the mapping form.

    A calendar, a scrape or a damaged file has no columns to map.
    """
    if headers := parquet_headers(path):
        return _described(headers, _by_name(headers, table, options), [[]] * len(headers), table.names)
    with suppress(DataError):
        texts = [] if recognise_scrape(path) else texts_of(path, name, options, whole=True)
        matches = [(match(text, table, options, names, name), text) for text in texts if not is_calendar(text)]
        for found, text in sorted(matches, key=lambda pair: pair[0] is None)[:1]:
            if table is RESERVATIONS and not (found and found.columns is None):
                return _of_stays(found.columns if found and found.columns else map_columns(text, name, options, names))
            header = found.header if found else find_header(text, [*table.names, *options.own_headers])
            fields, cells = _by_name(header.cells, table, options), sample_columns(text, header)
            if table is not RESERVATIONS:
                return _described(header.cells, fields, cells, table.names)
            said = dict.fromkeys(cells[fields.index("status")])
            words = [word for word in said if word.lower() not in ("", "canceled", *RESERVATION_STATUSES)]
            return _described(header.cells, fields, cells, [*FIELDS, SOURCE])._replace(words=words[:MOST_WORDS])
    return NO_COLUMNS


def layout_name(headers: list[str], file: str, options: ReadOptions) -> str:
    """Return the name of the saved column mapping with exactly these headers, or a new name based on `file`."""
    own = own_layout(headers, options)
    for name, mapping in reversed(options.layouts.items()):
        if {*map(header_key, mapping)} == own.keys() == {*map(header_key, headers)}:
            return name
    names = (file, *(f"{file} ({number})" for number in range(2, len(options.layouts) + 3)))
    return next(name for name in names if name not in options.layouts)


def _by_name(headers: list[str], table: Table, options: ReadOptions) -> list[str]:
    """Return the column of `table` that each header names, or UNUSED where it names none."""
    columns = {header_key(column): column for column in table.names}
    return [columns.get(header_key(header), UNUSED) for header in renamed(headers, table, options)]


def _of_stays(columns: Columns) -> FileColumns:
    """Describe a reservations file for the mapping form: each header's field, examples and unknown status words."""
    fields, words = columns.fields(), []
    for field, known, own in (("status", STATUSES, columns.layout.statuses), ("row_type", ROW_TYPES, CHANNELS)):
        if one := columns.get(field):
            words += [word for word in dict.fromkeys(one.filled) if not meaning(word, known, own)]
    read_as = [fields.get(one.position, UNUSED) for one in columns.samples]
    described = _described(columns.header.cells, read_as, [one.cells for one in columns.samples], [*FIELDS, SOURCE])
    return described._replace(words=words[:MOST_WORDS], ambiguous=columns.ambiguous)


def _described(headers: list[str], fields: list[str], cells: list[list[str]], choices: list[str]) -> FileColumns:
    """Pair each of a file's headers with its field and example cells, for the mapping form.

    Only the first column of a repeated header is kept, since a mapping cannot tell them apart.
    """
    firsts = {header_key(header): at for at, header in reversed(list(enumerate(headers[:MOST_HEADERS])))}
    places = {" ".join(headers[at].split()): at for at in sorted(at for key, at in firsts.items() if key)}
    if len(places) < 2:
        return NO_COLUMNS
    examples = {header: [*filter(None, dict.fromkeys(cells[at]))][:_EXAMPLES] for header, at in places.items()}
    return FileColumns({header: fields[at] for header, at in places.items()}, examples, choices, [], {})
