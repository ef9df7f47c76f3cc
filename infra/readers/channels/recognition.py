"""What a file is, going by its content."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from nightrate.infra.readers.channels.fields import Columns, has_dates
from nightrate.infra.readers.channels.layouts import UNKNOWN
from nightrate.infra.readers.channels.mapping import map_columns, pasteable, shows_stays
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.scrapes import recognise_scrape
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.decoding import is_calendar, read_start
from nightrate.infra.readers.parsing.grid import Header, find_header
from nightrate.infra.readers.parsing.headers import fits, own_layout, renamed
from nightrate.infra.readers.parsing.sheets import OLE, ZIP, read_sheets
from nightrate.infra.readers.reading import Note
from nightrate.models.core.tables import RESERVATIONS, TABLES, Table


@dataclass(frozen=True)
class Match:
    header: Header
    columns: Columns | None  # None for a table's own


def match(data: bytes, table: Table, options: ReadOptions, names: Names | None = None, name: str = "") -> Match | None:
    """Find the header under which this text is the table. The table's own columns go before any channel file's."""
    header = find_header(data, table.names)
    if fits(header.cells, table) and not own_layout(header.cells, options):
        return Match(header, None)
    if table is RESERVATIONS:
        columns = map_columns(data, name, options, names or Names(options.listing_names))
        return Match(columns.header, columns) if shows_stays(columns) else None
    header = find_header(data, [*table.names, *options.own_headers])
    return Match(header, None) if fits(renamed(header.cells, table, options), table) else None


def table_inside(path: Path, name: str, options: ReadOptions, own: Collection[Table] = ()) -> str | None:
    """The table of a scrape, a calendar or a channel file, or the one of `own` whose columns the file has."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic not in (ZIP, OLE, b"", b"PAR1", b"%PDF") and (scraped := recognise_scrape(path)):
        return scraped
    texts = texts_of(path, name, options)
    for text in texts if options.layouts else ():
        if fields := {*own_layout(find_header(text, options.own_headers).cells, options).values()}:
            fitting = (table.name for table in (*own, *TABLES.values()) if fits([*fields], table))
            return RESERVATIONS.name if has_dates(fields) else next(fitting, None)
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


def possible_stays(path: Path, name: str, options: ReadOptions, names: Names) -> Note | None:
    """Return a note about a file that is not read, if it may hold stays all the same."""
    for text in texts_of(path, name, options):
        if has_dates((columns := map_columns(text, name, options, names)).positions):
            cure = " If it does, start its name with reservations, or map it under Files on the review page."
            if not any(one.says("arrival", "start") for one in columns.samples):
                cure = pasteable(columns, name, options)
            return Note("file_not_read", f"It is not read, though it may hold stays. If not, remove it.{cure}")
    return None


def texts_of(path: Path, name: str, options: ReadOptions) -> list[bytes]:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic in (b"", b"PAR1", b"%PDF"):
        return []
    return read_sheets(path, name, options) if magic in (ZIP, OLE) else [read_start(path, name, options)]
