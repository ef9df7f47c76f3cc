"""Reduce a download or a query's result to what is read from it, so that no guest's details are kept.

An export keeps its own headers and cells. Its layout says how far its money is trusted, and a table would lose that.
"""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
from icalendar import Calendar, Component, Event
from pyarrow import parquet

from nightrate.infra.readers.channels import calendars
from nightrate.infra.readers.channels.mapping import known_headers
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.recognition import match
from nightrate.infra.readers.channels.scrapes import recognise_scrape
from nightrate.infra.readers.inbox import Surveyed, survey
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.decoding import OLE, ZIP, is_calendar, magic_of, read_sheets, read_text
from nightrate.infra.readers.parsing.grid import find_header, read_grid
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.infra.system.fetching import FetchFailed
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import RESERVATIONS, TABLES, Table

_PARQUET = b"PAR1"
_SUFFIXES = {_PARQUET: ".parquet", ZIP: ".xlsx", OLE: ".xls"}
_PEOPLE_IN_SCRAPES = ("host", "reviewer")
_RAGGED = "\uffff"  # stands for the surplus cell of a row that did not fit its header
_TIMES = ("DTSTART", "DTEND", "DURATION", "DTSTAMP", "SEQUENCE", "TRANSP", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID")
_SUMMARIES = {"confirmed": "Reserved", "blocked": "Blocked", "cancelled": "Cancelled"}


def reduce_download(raw: Path, stem: str, options: ReadOptions) -> Path:
    """Check a downloaded file, and return the path of a copy with only the columns that are read."""
    suffix = _SUFFIXES.get(magic_of(raw), ".csv")
    (raw.parent / "original").mkdir()
    original = raw.rename(raw.parent / "original" / (stem + suffix))
    found = survey(original.parent, options)[0]
    if found.rows is None:
        # The reader's own words quote the file, and a login page may quote the address.
        raise FetchFailed(
            "the answer does not read as a table or a known export. It may be a login page. "
            "Download it by hand into a folder, and `nightrate init FOLDER` says what is wrong"
        )
    if found.kind == calendars.KIND:
        raise FetchFailed("it is a calendar. Move its address to calendar_urls")
    return _reduce(original, found, options)


def reduce_result(result: pd.DataFrame, scratch: Path, stem: str, options: ReadOptions) -> Path:
    """Check a query's result, and return the path of a file with only the columns that are read."""
    if result.columns.has_duplicates:
        raise FetchFailed("two of its columns have the same name. Name each column once")
    original = scratch / "original" / f"{stem}.parquet"
    original.parent.mkdir()
    parquet.write_table(pa.table({name: _as_arrow(values) for name, values in result.items()}), original)
    found = survey(original.parent, options)[0]
    if found.rows is None:
        raise FetchFailed((found.problem or "it is no table. Name it after one, such as reservations").rstrip("."))
    return _reduce(original, found, options)


def _as_arrow(values: pd.Series) -> pa.Array:
    """Convert a column to Arrow. Numbers and dates keep their types, so that no setting for spellings applies."""
    try:
        typed = pa.array(values, from_pandas=True)
        if not isinstance(typed.type, pa.BaseExtensionType) and not pa.types.is_nested(typed.type):
            return typed
    except (pa.ArrowException, OverflowError):
        pass  # SQLite lets a column mix numbers and text
    return pa.array(values.astype("str"))


def _reduce(original: Path, found: Surveyed, options: ReadOptions) -> Path:
    """Write a copy of a file with only the columns that are read, check that it reads the same, and return its path."""
    suffix = ".parquet" if original.suffix == ".parquet" else ".csv"
    copy = original.parent.with_name("reduced") / (original.stem + suffix)
    copy.parent.mkdir()
    table = TABLES[str(found.table)]
    mapped = [header for layout in options.layouts.values() for header, column in layout.items() if column != "unused"]
    wanted = [*table.names, *options.column_names, *mapped]  # every header that may be read into this table
    wanted += ["nights", *known_headers()] if table is RESERVATIONS else []
    if suffix == ".parquet":
        with parquet.ParquetFile(original) as file:
            kept = _positions(file.schema_arrow.names, wanted)
            parquet.write_table(file.read(list(kept)), copy)
    else:
        copy.write_bytes(_reduced_text(original, table, wanted, options).encode())
    again = survey(copy.parent, options)[0]
    if found.rows is None or again.rows is None or not again.rows[table.names].equals(found.rows[table.names]):
        raise FetchFailed("it reads differently once its unused cells are left out. Put it in the inbox by hand")
    return copy


def _reduced_text(original: Path, table: Table, wanted: list[str], options: ReadOptions) -> str:
    """Return a CSV file or workbook as CSV text with only the columns that are read, to drop guests' details."""
    name = original.name
    if original.suffix == ".csv":
        sheets = [read_text(original, name, options)]
    else:
        sheets = [sheet for sheet in read_sheets(original, name, options) if match(sheet, table, options)]
    mapped = [found.columns for sheet in sheets if (found := match(sheet, table, options)) and found.columns]
    wanted = wanted + [one.header.cells[at] for one in mapped for at in (*one.positions.values(), *one.sources)]
    headers = [find_header(sheet, wanted) for sheet in sheets]
    first = headers[0]
    if recognise_scrape(original):
        wanted = [cell for cell in first.cells if not header_key(cell).startswith(_PEOPLE_IN_SCRAPES)]
    parts = []
    for sheet, header in zip(sheets, headers, strict=True):
        positions = _positions(header.cells, wanted)
        grid = read_grid(sheet, header, positions, list(positions)[:1], "the download", options)
        grid.cells.loc[list(grid.faults), list(positions)[-1]] = _RAGGED
        parts.append(grid.cells)
    text = pd.concat(parts).to_csv(index=False, sep=first.delimiter, lineterminator="\n")
    # Blank lines stand for a title, so that messages give the original's row numbers.
    return "\n" * (first.line - 1) + text.replace(_RAGGED, f"{first.delimiter}?")


def _positions(headers: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    """Return the position of each of the headers that is `wanted`, however it is spelt."""
    keys = set(map(header_key, wanted))
    return {header: position for position, header in enumerate(headers) if header_key(header) in keys}


def reduce_calendar(raw: Path, stem: str, options: ReadOptions, number: int = 1) -> Path:
    """Save a downloaded feed without guests' details. `number` tells a property's feeds from one system apart."""
    try:
        data = read_text(raw, "the download", options)
        if not is_calendar(data):
            raise FetchFailed("the answer does not read as a calendar. It may be a login page, so check the address")
        calendars.read_calendar(data, "the download", options, Names({}))
    except DataError as error:  # the calendar's reader quotes nothing from the file
        raise FetchFailed(f"the answer does not read as a calendar ({str(error).rstrip('.')})") from None
    original, reduced = calendars.parse_calendar(data, "the download", options), Calendar()
    reduced.add("VERSION", "2.0")
    reduced.add("PRODID", f"{original.get('PRODID', '')}{' again' * (number - 1)}")
    if "X-WR-TIMEZONE" in original:
        reduced["X-WR-TIMEZONE"] = original["X-WR-TIMEZONE"]
    reduced.subcomponents = [*original.walk("VTIMEZONE"), *map(_without_guest, original.walk("VEVENT"))]
    copy = raw.with_name(f"{stem}.ics")
    copy.write_bytes(reduced.to_ical())
    return copy


def _without_guest(event: Component) -> Event:
    """Copy a calendar event's dates, status and Airbnb code, with a hashed id and none of the guest's details."""
    kept = Event({field: event[field] for field in _TIMES if field in event})
    if event.get("UID"):  # some systems build it from the guest's address
        kept.add("UID", hashlib.sha256(str(event["UID"]).encode()).hexdigest()[:32])
    status = calendars.event_status(event)
    is_closed = status == "blocked" and calendars.summary_of(event).startswith("closed")
    kept.add("SUMMARY", "Reminder" if calendars.is_reminder(event) else "Closed" if is_closed else _SUMMARIES[status])
    if code := calendars.airbnb_code(event):
        kept.add("DESCRIPTION", f"/reservations/details/{code}")
    return kept
