"""Work out from a file's content which input table it holds, and where its header and columns are."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from pyarrow import parquet

from nightrate.infra.readers.channels.fields import UNKNOWN, Columns, has_dates
from nightrate.infra.readers.channels.mapping import map_columns, mapping_advice, shows_stays
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.scrapes import recognise_scrape
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.decoding import OLE, ZIP, is_calendar, magic_of, read_sheets, read_start, read_text
from nightrate.infra.readers.parsing.grid import Header, find_header
from nightrate.infra.readers.parsing.headers import fits, own_layout, renamed
from nightrate.infra.readers.reading import Note
from nightrate.models.core.tables import RESERVATIONS, TABLES, Table


class Match(NamedTuple):
    header: Header
    columns: Columns | None  # None for a table's own


def match(data: bytes, table: Table, options: ReadOptions, names: Names | None = None, name: str = "") -> Match | None:
    """Return the header row of CSV text that holds `table`, with a column mapping for exported stays, or else None."""
    header = find_header(data, table.names)
    if fits(header.cells, table) and not own_layout(header.cells, options):
        return Match(header, None)
    if table is RESERVATIONS:
        columns = map_columns(data, name, options, names or Names(options.listing_names))
        return Match(columns.header, columns) if shows_stays(columns) else None
    header = find_header(data, [*table.names, *options.own_headers])
    return Match(header, None) if fits(renamed(header.cells, table, options), table) else None


def table_inside(path: Path, name: str, options: ReadOptions, own: Collection[Table] = ()) -> str | None:
    """Name the input table that a file holds, judging by its content, or None. The tables in `own` are tried too."""
    if shown := recognise_scrape(path) or mapped_table(path, name, options):
        return shown
    texts = texts_of(path, name, options)
    for table in own:
        if any(match(text, table, options) for text in texts):
            return table.name
    for text in texts:
        if is_calendar(text):
            return RESERVATIONS.name
        found = match(text, RESERVATIONS, options)
        # Values do not overrule a file's name: reviews may give their stays' dates too.
        if found and found.columns and not (own and found.columns.layout is UNKNOWN):
            return RESERVATIONS.name
    return None


def possible_stays(path: Path, name: str, options: ReadOptions, names: Names) -> list[Note]:
    """Return a note about a file that is not read, if it may hold stays all the same."""
    for text in texts_of(path, name, options):
        if has_dates((columns := map_columns(text, name, options, names)).positions):
            cure = " If it does, start its name with reservations, or map it under Files on the review page."
            if not any(one.says("arrival", "start") for one in columns.samples):
                cure = mapping_advice(columns, name, options)
            return [Note("file_not_read", f"It is not read, though it may hold stays. If not, remove it.{cure}")]
    return []


def mapped_table(path: Path, name: str, options: ReadOptions) -> str | None:
    """Return the name of the input table that a file holds under the user's saved column mappings, or None."""
    texts = texts_of(path, name, options) if options.layouts else []
    for cells in [find_header(text, options.own_headers).cells for text in texts] or [parquet_headers(path)]:
        if fields := [*own_layout(cells, options).values()]:
            fitting = (table.name for table in TABLES.values() if fits(fields, table))
            return RESERVATIONS.name if has_dates(fields) else next(fitting, None)
    return None


def texts_of(path: Path, name: str, options: ReadOptions, whole: bool = False) -> list[bytes]:
    """Return a workbook's sheets as text, or a text file's start (all of it with `whole`). Other files have no text."""
    if (magic := magic_of(path)) in (ZIP, OLE):
        return read_sheets(path, name, options)
    return [] if magic in (b"", b"PAR1", b"%PDF") else [(read_text if whole else read_start)(path, name, options)]


def parquet_headers(path: Path) -> list[str]:
    """Return a Parquet file's column names, or none if it cannot be read."""
    with suppress(pa.ArrowException, OSError):
        return parquet.read_schema(path).names
    return []
