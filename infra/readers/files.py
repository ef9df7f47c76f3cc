"""Read one file as one table."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from nightrate.infra.readers.channels.calendars import read_calendar
from nightrate.infra.readers.channels.channel_files import read_export
from nightrate.infra.readers.channels.fields import UNKNOWN
from nightrate.infra.readers.channels.mapping import map_columns
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.recognition import match
from nightrate.infra.readers.channels.scrapes import read_scrape, recognise_scrape
from nightrate.infra.readers.channels.statuses import NO_STAY
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.columns import typed_rows
from nightrate.infra.readers.parsing.dates import on_local_clocks
from nightrate.infra.readers.parsing.decoding import OLE, ZIP, is_calendar, magic_of, read_noted_text, read_sheets
from nightrate.infra.readers.parsing.grid import Grid, find_header, read_grid, tidy
from nightrate.infra.readers.parsing.headers import header_key, locate_columns, renamed
from nightrate.infra.readers.reading import Note, Reading, empty_columns, with_payments
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import RESERVATIONS, Table
from nightrate.models.history.payments import settle

_PARQUET_SUFFIXES, CALENDAR_SUFFIXES = (".parquet", ".pq"), (".ics", ".ical")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz")
SUFFIXES = (*_TEXT_SUFFIXES, *_PARQUET_SUFFIXES, ".xlsx", ".xlsm", ".xls", *CALENDAR_SUFFIXES)
SCRAPE = "Inside Airbnb"


def read_source(path: Path, table: Table, options: ReadOptions, name: str, names: Names) -> Reading:
    """Read a text file, workbook or Parquet file as the given table, going by its content."""
    try:
        options.check_file_size(path.stat().st_size, name)
        if not (magic := magic_of(path)):
            raise DataError(f"{name} is empty. Export it again, with its header row.")
        if magic == b"%PDF":
            raise unsupported(name)
        if magic in (ZIP, OLE):
            return _read_workbook(read_sheets(path, name, options), table, name, options, names)
        if magic == b"PAR1" or path.suffix.lower() in _PARQUET_SUFFIXES:
            return _read_parquet(path, table, name, options, names)
        if table is not RESERVATIONS and recognise_scrape(path) == table.name:
            return Reading(read_scrape(path, table.name, options, name), f"{SCRAPE} {table.name}")
        data, notes = read_noted_text(path, name, options)
    except OSError as error:
        raise unopenable(name, error) from None
    if is_calendar(data):
        if table is not RESERVATIONS:
            raise DataError(f"{name} is a calendar, which holds reservations and no {table.name}.")
        return read_calendar(data, name, options, names)
    if path.suffix.lower() in CALENDAR_SUFFIXES:
        raise DataError(f"{name} is not a calendar: it does not begin with BEGIN:VCALENDAR. Download it again.")
    reading = _read_delimited(data, table, name, options, names)
    return replace(reading, notes=(*notes, *reading.notes))


def unsupported(name: str) -> DataError:
    """Return the error for a type of file that cannot be read."""
    return DataError(f"{name} is not a type of file that can be read. Save it as CSV, .xlsx or Parquet.")


def unopenable(name: str, error: OSError) -> DataError:
    """Return the error for a file that cannot be opened."""
    return DataError(f"{name} cannot be opened: {error.strerror or error}. Check its path and its permissions.")


def _read_delimited(data: bytes, table: Table, name: str, options: ReadOptions, names: Names) -> Reading:
    """Read CSV-like text as typed rows of the table, through a column mapping if it is an export of stays."""
    found = match(data, table, options, names, name)
    # The file's name, or the user, says that it holds stays, where its headers would not suffice.
    columns = found.columns if found else map_columns(data, name, options, names) if table is RESERVATIONS else None
    if columns:
        return read_export(data, columns, name, options, names)
    header = found.header if found else find_header(data, table.names)
    positions = locate_columns(renamed(header.cells, table, options), table, name)
    required = [column.name for column in table.columns if column.required]
    numbers = [column.name for column in table.columns if column.kind == "number" and column.name in positions]
    grid = read_grid(data, header, positions, required, name, options, numbers)
    return _as_table(tidy(grid, table), table, name, options, header.delimiter)


def _as_table(grid: Grid, table: Table, name: str, options: ReadOptions, delimiter: str | None = None) -> Reading:
    """Parse text cells under the table's own column names into typed rows, applying the setting `status_names`."""
    if table is RESERVATIONS and options.status_names:
        chosen = {header_key(word): status for word, status in options.status_names.items()}
        written = grid.cells["status"].astype("str")
        said = written.map({text: chosen.get(header_key(text), text) for text in written.dropna().unique()})
        grid = replace(grid, cells=grid.cells.assign(status=said.astype("str"))[said != NO_STAY])
    rows = typed_rows(grid, table, name, options, delimiter)
    return Reading(rows, f"{table.name} table", empty_columns(rows) if table is RESERVATIONS else (), notes=grid.notes)


def _read_workbook(sheets: list[bytes], table: Table, name: str, options: ReadOptions, names: Names) -> Reading:
    """Read every sheet that holds the table, such as one for each year."""
    matches = {sheet: found for sheet in sheets if (found := match(sheet, table, options, names, name))}
    # Beside a sheet that is surely the table, one that only its values fit is the host's own working.
    sure = [sheet for sheet, found in matches.items() if not (found.columns and found.columns.layout is UNKNOWN)]
    fitting = sure or list(matches) or sheets[:1]
    first, *others = readings = [_read_delimited(sheet, table, name, options, names) for sheet in fitting]
    for other in others:
        if other.kind != first.kind:
            raise DataError(f"{name} holds both {first.kind} and {other.kind}. Save each sheet as a file of its own.")
    whole = replace(
        first,
        rows=pd.concat([reading.rows for reading in readings], ignore_index=True),
        notes=tuple(dict.fromkeys(note for reading in readings for note in reading.notes)),
        withdrawn=frozenset().union(*(reading.withdrawn for reading in readings)),
    )
    if payments := [reading.payments for reading in readings if reading.payments is not None]:
        return with_payments(replace(whole, payments=pd.concat(payments)), settle(payments))
    return whole


def _read_parquet(path: Path, table: Table, name: str, options: ReadOptions, names: Names) -> Reading:
    try:
        with parquet.ParquetFile(path) as file:
            metadata, headers = file.metadata, file.schema_arrow.names
            options.check_rows(metadata.num_rows, name)
            unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
            options.check_unpacked_size(unpacked, name)
            positions = locate_columns(renamed(headers, table, options), table, name)
            stored = file.read([headers[position] for position in positions.values()])
        cells = pd.DataFrame({column: _as_series(stored[headers[position]]) for column, position in positions.items()})
    except (pa.ArrowException, OSError):
        raise DataError(f"{name} is not a Parquet file, or is cut short or damaged. Copy or export it again.") from None
    cells, unzoned = on_local_clocks(cells, names.zones, options.timezone)
    reading = _as_table(Grid(cells.set_axis(pd.RangeIndex(1, len(cells) + 1))), table, name, options)
    if unzoned:
        text = "Its times are in UTC, so a date may be a day off. Add timezone to properties."
        return replace(reading, notes=(Note("source_lacks", text),))
    return reading


def _as_series(column: pa.ChunkedArray) -> pd.Series:
    """Convert an Arrow column to pandas, decoding dictionaries and keeping integers exact."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    # Integers with gaps would otherwise become floats, and long ids would lose digits.
    exact = pd.ArrowDtype if pa.types.is_integer(column.type) else None
    return column.to_pandas(date_as_object=False, types_mapper=exact)
