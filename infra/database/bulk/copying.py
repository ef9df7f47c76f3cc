"""Move rows in and out of PostgreSQL with COPY, which is many times faster than statements."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

import pyarrow as pa
import sqlalchemy as sa
from pyarrow import csv

from nightrate.infra.database.bulk.cells import is_numeric

_FORMAT = "(FORMAT csv, ENCODING 'UTF8')"
_SLICE_ROWS = 100_000

_Copier = Callable[[Any, str, Any], None]  # takes the driver's cursor, the statement and its parameters


@sa.event.listens_for(sa.Engine, "do_execute")
def _run_copier(cursor: Any, statement: str, parameters: Any, context: Any) -> bool:
    """Run a COPY as one of SQLAlchemy's statements, so that its errors and lost connections are handled alike."""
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
    """Hand over the query's rows a slice at a time: numbers as floats, flags as such, and the rest as text."""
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
    return pa.bool_() if isinstance(kind, sa.Boolean) else pa.float64() if is_numeric(kind) else pa.large_string()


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
