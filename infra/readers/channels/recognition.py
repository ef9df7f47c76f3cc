"""What a file is, going by its content."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from nightrate.infra.readers.channels.calendars import is_calendar
from nightrate.infra.readers.channels.fields import has_dates
from nightrate.infra.readers.channels.layouts import UNKNOWN
from nightrate.infra.readers.channels.mapping import Columns, known_headers, map_columns, proposal, shows_stays
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.proposals import pasteable
from nightrate.infra.readers.channels.scrapes import recognise_scrape
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.decoding import read_start
from nightrate.infra.readers.parsing.grid import Header, find_header
from nightrate.infra.readers.parsing.headers import fits, renamed
from nightrate.infra.readers.parsing.sheets import OLE, ZIP, read_sheets
from nightrate.infra.readers.reading import Note
from nightrate.models.core.tables import RESERVATIONS, Table


@dataclass(frozen=True)
class Match:
    header: Header
    columns: Columns | None  # None for a table's own


def match(data: bytes, table: Table, options: ReadOptions, names: Names | None = None) -> Match | None:
    """The header under which this text is the table. The table's own columns go before any channel file's."""
    header = find_header(data, table.names)
    if fits(header.cells, table):
        return Match(header, None)
    if table is RESERVATIONS:
        columns = stay_columns(data, options, names)
        return Match(columns.header, columns) if shows_stays(columns) else None
    header = find_header(data, [*table.names, *options.column_names])
    return Match(header, None) if fits(renamed(header.cells, table, options.column_names), table) else None


def stay_columns(data: bytes, options: ReadOptions, names: Names | None = None) -> Columns:
    header = find_header(data, [*known_headers(), *options.column_names])
    return map_columns(data, header, options.column_names, names or Names(options.listing_names))


def table_inside(path: Path, name: str, options: ReadOptions, own: Collection[Table] = ()) -> str | None:
    """The table of a scrape, a calendar or a channel file, or the one of `own` whose columns the file has."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic not in (ZIP, OLE, b"", b"PAR1", b"%PDF") and (scraped := recognise_scrape(path)):
        return scraped
    texts = _texts(path, name, options)
    for table in own:
        if any(match(text, table, options) for text in texts):
            return table.name
    for text in texts:
        if is_calendar(text):
            return RESERVATIONS.name
        found = match(text, RESERVATIONS, options)
        # Synonyms do not overrule a file's name: reviews may give their stays' dates too.
        if found and found.columns and not (own and found.columns.layout is UNKNOWN):
            return RESERVATIONS.name
    return None


def possible_stays(path: Path, name: str, options: ReadOptions) -> Note | None:
    """A word about a file that is not read, if it may hold stays all the same."""
    for text in _texts(path, name, options):
        columns = stay_columns(text, options)
        mapping = {} if has_dates(columns.positions) else proposal(columns, Names(options.listing_names))
        if mapping:
            return Note("file_not_read", f"It is not read, though it seems to hold stays.{pasteable(mapping)}")
        if has_dates(columns.positions):
            cure = "If it holds stays, start its name with reservations. If not, move it to a folder named archive."
            return Note("file_not_read", f"It is not read, because it is no known channel file. {cure}")
    return None


def _texts(path: Path, name: str, options: ReadOptions) -> list[bytes]:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic in (b"", b"PAR1", b"%PDF"):
        return []
    return read_sheets(path, name, options) if magic in (ZIP, OLE) else [read_start(path, name, options)]
