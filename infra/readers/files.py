"""One file, read as one table."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from nightrate.infra.readers.columns import typed_rows
from nightrate.infra.readers.decoding import read_text
from nightrate.infra.readers.grid import Grid, find_header, read_grid
from nightrate.infra.readers.headers import locate_columns
from nightrate.infra.readers.limits import check_file_size, check_rows, check_unpacked_size
from nightrate.infra.readers.options import DEFAULT_OPTIONS, ReadOptions
from nightrate.infra.readers.tidying import tidy
from nightrate.models.errors import DataError
from nightrate.models.tables import Table

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_PARQUET_SUFFIXES = (".parquet", ".pq")
SUFFIXES = (*_TEXT_SUFFIXES, *(f"{suffix}.gz" for suffix in _TEXT_SUFFIXES), *_PARQUET_SUFFIXES)
_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF")  # zip and .xlsx, .xls, PDF


def read_file(
    path: Path | str, table: Table, options: ReadOptions = DEFAULT_OPTIONS, *, name: str | None = None
) -> pd.DataFrame:
    """Every row of the file, typed, with its provenance. `name` is what messages call the file."""
    path = Path(path)
    name = name or path.name
    try:
        check_file_size(path.stat().st_size, name, options)
        with path.open("rb") as file:
            magic = file.read(4)
        if not magic:
            raise DataError(f"{name} is empty. Export it again, with its header row.")
        if magic in _OTHER_FORMATS:
            raise unsupported(name)
        if magic == b"PAR1" or path.suffix.lower() in _PARQUET_SUFFIXES:
            return _read_parquet(path, table, name, options)
        return _read_delimited(path, table, name, options)
    except OSError as error:
        raise unopenable(name, error) from None


def unsupported(name: str) -> DataError:
    return DataError(f"{name} is not a type of file that can be read. Save it as CSV, gzipped CSV or Parquet.")


def unopenable(name: str, error: OSError) -> DataError:
    return DataError(f"{name} cannot be opened: {error.strerror or error}. Check its path and its permissions.")


def _read_delimited(path: Path, table: Table, name: str, options: ReadOptions) -> pd.DataFrame:
    data = read_text(path, name, options)
    header = find_header(data, table.names)
    positions = locate_columns(header.cells, table, name)
    required = [column.name for column in table.columns if column.required]
    grid = read_grid(data, header, positions, required, name, options)
    del data
    return typed_rows(tidy(grid, table), table, name, options, header.delimiter)


def _read_parquet(path: Path, table: Table, name: str, options: ReadOptions) -> pd.DataFrame:
    try:
        with parquet.ParquetFile(path) as file:
            metadata, headers = file.metadata, file.schema_arrow.names
            check_rows(metadata.num_rows, name, options)
            unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
            check_unpacked_size(unpacked, name, options)
            positions = locate_columns(headers, table, name)
            stored = file.read([headers[position] for position in positions.values()])
        cells = pd.DataFrame({column: _series(stored[headers[position]]) for column, position in positions.items()})
    except (pa.ArrowException, OSError):
        raise DataError(f"{name} is not a Parquet file, or is cut short or damaged. Copy or export it again.") from None
    return typed_rows(Grid(cells.set_axis(pd.RangeIndex(1, len(cells) + 1))), table, name, options)


def _series(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    # Integers with gaps would otherwise become floats, and long ids would lose digits.
    exact = pd.ArrowDtype if pa.types.is_integer(column.type) else None
    return column.to_pandas(date_as_object=False, types_mapper=exact)
