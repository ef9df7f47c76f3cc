"""What a file is, going by its content."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from nightrate.infra.readers.channels.calendars import is_calendar
from nightrate.infra.readers.channels.layouts import Layout, known_headers, layout_of
from nightrate.infra.readers.channels.scrapes import recognise_scrape
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.decoding import read_start
from nightrate.infra.readers.parsing.grid import Header, find_header
from nightrate.infra.readers.parsing.headers import fits, renamed
from nightrate.infra.readers.parsing.sheets import OLE, ZIP, read_sheets
from nightrate.models.core.tables import RESERVATIONS, Table


@dataclass(frozen=True)
class Match:
    header: Header
    layout: Layout | None  # None for a table's own columns


def match(data: bytes, table: Table, options: ReadOptions) -> Match | None:
    """The header under which this text is the table. The table's own columns go before any export's."""
    header = find_header(data, table.names)
    if fits(header.cells, table):
        return Match(header, None)
    if table is RESERVATIONS:
        return _match_export(data, options)
    header = find_header(data, [*table.names, *options.column_names])
    return Match(header, None) if fits(renamed(header.cells, table, options.column_names), table) else None


def table_inside(path: Path, name: str, options: ReadOptions, own: Collection[Table] = ()) -> str | None:
    """The table of a scrape, a calendar or an export, or the one of `own` whose columns the file has."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic in (b"", b"PAR1", b"%PDF"):
        return None
    if magic not in (ZIP, OLE) and (scraped := recognise_scrape(path)):
        return scraped
    texts = read_sheets(path, name, options) if magic in (ZIP, OLE) else [read_start(path, name, options)]
    for table in own:
        if any(match(text, table, options) for text in texts):
            return table.name
    for text in texts:
        if is_calendar(text) or ((found := match(text, RESERVATIONS, options)) and found.layout):
            return RESERVATIONS.name
    return None


def _match_export(data: bytes, options: ReadOptions) -> Match | None:
    header = find_header(data, [*RESERVATIONS.names, *known_headers(options.column_names)])
    layout = layout_of(header.cells, options.column_names)
    return Match(header, layout) if layout else None
