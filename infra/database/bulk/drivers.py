"""Pass whole columns to and from the databases' drivers, in the form that each takes fastest.

PostgreSQL gets COPY, which is many times faster than statements, and SQLite gets statements of many rows.
"""

from collections.abc import Callable, Iterable
from itertools import accumulate, compress, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa
from pyarrow import compute, csv

from nightrate.models.core.tables import DTYPES

_FORMAT = "(FORMAT csv, ENCODING 'UTF8')"
_SLICE_ROWS = 100_000
_ROWS_PER_INSERT = 500  # SQLite takes 32,766 parameters a statement

_Copier = Callable[[Any, str, Any], None]  # takes the driver's cursor, the statement and its parameters


def as_arrow(values: pd.Series, kind: sa.types.TypeEngine) -> pa.Array:
    """Convert a column to an Arrow array of its database type, with a null for each empty cell."""
    if isinstance(kind, sa.String):
        text = _combine_chunks(pa.array(values.astype("str"), pa.large_string()))
        # PostgreSQL refuses the null character. A scan of all the bytes is twenty times faster than of each cell.
        is_storable = np.frombuffer(text.buffers()[2] or b"", np.uint8).min(initial=1)
        return text if is_storable else compute.replace_substring(text, "\0", "\ufffd")
    if isinstance(kind, sa.DateTime):
        return _combine_chunks(pa.array(pd.to_datetime(values, utc=True).dt.as_unit("us")))
    if isinstance(kind, sa.Date):
        return pa.array(values.astype(DTYPES["date"]).to_numpy().astype("datetime64[D]"), from_pandas=True)
    floats = values.to_numpy("float64", na_value=np.nan) + 0.0  # SQLite has no negative zero
    numbers = pa.array(floats, from_pandas=True)
    if isinstance(kind, sa.Boolean):
        return numbers.cast(pa.bool_())
    return numbers.cast(pa.int64()) if isinstance(kind, sa.Integer) else numbers


def _as_parameters(column: pa.Array) -> np.ndarray:
    """Convert an Arrow column to a NumPy array of values that SQLite's driver can bind.

    An empty cell becomes NaN, which SQLite stores as NULL much faster than None.
    """
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return column.to_numpy(zero_copy_only=False)
    if pa.types.is_boolean(column.type):
        return column.cast(pa.int8()).to_numpy(zero_copy_only=False)
    coded = column.dictionary_encode()
    distinct = coded.dictionary
    if pa.types.is_timestamp(column.type):
        distinct = distinct.cast(pa.timestamp("us"))  # in UTC, as SQLAlchemy spells it
    words = np.append(distinct.cast(pa.large_string()).to_numpy(zero_copy_only=False), np.nan)
    return words[compute.fill_null(coded.indices, -1).to_numpy()]


def _is_numeric(kind: sa.types.TypeEngine) -> bool:
    """Return whether a column of this SQL type is read as floats."""
    return not isinstance(kind, sa.String | sa.Date | sa.DateTime)


def as_series(values: np.ndarray | pa.ChunkedArray, kind: sa.types.TypeEngine) -> pd.Series:
    """Convert a fetched column to a pandas Series, with the dtype that stands for its SQL type."""
    if isinstance(values, pa.ChunkedArray):
        values = values.cast(pa.float64()).to_numpy() if _is_numeric(kind) else pd.Series(values, dtype=DTYPES["text"])
    if isinstance(kind, sa.DateTime):
        codes, moments = pd.factorize(values)
        distinct = pd.to_datetime(moments, utc=True, format="ISO8601").as_unit("us")
        return pd.Series(distinct.array.take(codes, allow_fill=True))
    if isinstance(kind, sa.Date):
        codes, days = pd.factorize(values)
        return pd.Series(np.array([*days, None], dtype="datetime64[D]").astype(DTYPES["date"])[codes])
    if isinstance(kind, sa.String):
        return pd.Series(pa.array(values, pa.large_string()), dtype=DTYPES["text"])
    return pd.Series(values.astype(DTYPES["number"]))


def _combine_chunks(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


@sa.event.listens_for(sa.Engine, "do_execute")
def _run_copier(cursor: Any, statement: str, parameters: Any, context: Any) -> bool:
    """Run a statement through its "copier" execution option, if it has one, and return whether it had.

    As an SQLAlchemy hook, this has the errors and lost connections of a PostgreSQL COPY handled like any others.
    """
    copier: _Copier | None = context.execution_options.get("copier") if context else None
    if copier:
        copier(cursor, statement, parameters)
    return copier is not None


def copy_in(connection: sa.Connection, target: str, slices: Iterable[pa.Table]) -> None:
    """Load Arrow tables with COPY. `target` is a table's name with its list of columns."""

    def send(cursor: Any, statement: str, _parameters: Any) -> None:
        with cursor.copy(statement) as stream:
            for rows in slices:
                text = pa.BufferOutputStream()
                csv.write_csv(rows, text, csv.WriteOptions(include_header=False, batch_size=8192))
                stream.write(memoryview(text.getvalue()).cast("B"))

    connection.exec_driver_sql(f"COPY {target} FROM STDIN {_FORMAT}", execution_options={"copier": send})


def copy_out(connection: sa.Connection, query: sa.Select, receive: Callable[[pa.Table], None]) -> None:
    """Stream a query's rows with PostgreSQL's COPY, and call `receive` with each slice as an Arrow table.

    Numbers come as floats, flags as booleans, and the rest as text.
    """
    types = {str(name): _arrow_type(column.type) for name, column in query.selected_columns.items()}

    def fetch(cursor: Any, statement: str, parameters: Any) -> None:
        cursor.execute("SET LOCAL DateStyle = ISO; SET LOCAL extra_float_digits = 3")
        with cursor.copy(f"COPY ({statement}) TO STDOUT {_FORMAT}", parameters) as stream:
            lines = iter(stream)  # one for each row
            while text := b"".join(islice(lines, _SLICE_ROWS)):
                receive(_parsed(text, types))
        cursor.execute("")  # or SQLAlchemy would take the copy's untyped columns for a result

    connection.execute(query, execution_options={"copier": fetch}).close()


def _arrow_type(kind: sa.types.TypeEngine) -> pa.DataType:
    return pa.bool_() if isinstance(kind, sa.Boolean) else pa.float64() if _is_numeric(kind) else pa.large_string()


def _parsed(text: bytes, types: dict[str, pa.DataType]) -> pa.Table:
    """Parse COPY's CSV output into an Arrow table with these column types."""
    # The line before the rows keeps a first cell's byte-order mark from being taken for the file's.
    return csv.read_csv(
        pa.BufferReader(b"-\n" + text),
        csv.ReadOptions(column_names=list(types), skip_rows=1, block_size=len(text) + 3, use_threads=False),
        csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types=types,
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
            true_values=["t"],
            false_values=["f"],
        ),
    )


def insert_values(connection: sa.Connection, target: str, rows: pa.Table) -> None:
    """Insert rows into SQLite. Binding is most of the cost, so a constant column is bound once per statement."""
    columns = [column.chunk(0) for column in rows.columns]
    varies = [not column[1:].equals(column[:-1]) for column in columns]
    varies[0] = True
    shared = tuple(_as_parameters(column[:1]).item() for column, own in zip(columns, varies, strict=True) if not own)
    cells = [_as_parameters(column) for column in compress(columns, varies)]
    places = accumulate(map(int, varies))
    selected = ", ".join(f"column{place}" if own else "?" for place, own in zip(places, varies, strict=True))
    marks = f"({', '.join('?' * len(cells))})"

    def parameters(start: int, size: int) -> tuple[object, ...]:
        block = np.empty((size, len(cells)), dtype=object)
        for number, values in enumerate(cells):
            block[:, number] = values[start : start + size]
        return (*shared, *block.ravel().tolist())

    for start in range(0, len(rows), _ROWS_PER_INSERT):
        size = min(_ROWS_PER_INSERT, len(rows) - start)
        statement = f"INSERT INTO {target} SELECT {selected} FROM (VALUES {', '.join([marks] * size)})"
        connection.exec_driver_sql(statement, parameters(start, size))
