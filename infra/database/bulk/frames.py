"""Read and write frames a column at a time, since converting cell by cell would cost more than the database does."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import accumulate, compress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa

from nightrate.infra.database.bulk.cells import as_arrow, as_parameters, as_series
from nightrate.infra.database.bulk.copying import copy_in, copy_out
from nightrate.infra.database.engine import reading

_CHUNK_ROWS = 50_000
_SQLITE_CACHE_KIB = 131_072  # with the default 2 MB, each scattered key would read and write a page
_ROWS_PER_INSERT = 500  # SQLite takes 32,766 parameters a statement


def read_frame(connection: sa.Connection, query: sa.Select) -> pd.DataFrame:
    """Run a query into a frame typed by its SQL columns. Flags come as floats, like every number that may be empty."""
    kinds = {str(name): column.type for name, column in query.selected_columns.items()}
    pieces: dict[str, list[pd.Series]] = {name: [] for name in kinds}

    def receive(columns: Sequence[np.ndarray | pa.ChunkedArray] | np.ndarray) -> None:
        for name, values in zip(kinds, columns, strict=True):
            pieces[name].append(as_series(values, kinds[name]))

    if _supports_sql_copy(connection):
        copy_out(connection, query, lambda rows: receive(rows.columns))
    else:
        with connection.execute(query) as result:
            while rows := result.cursor.fetchmany(_CHUNK_ROWS):
                receive(np.array(rows, dtype=object).T)
    if not any(pieces.values()):
        receive(np.empty((len(kinds), 0), dtype=object))
    return pd.DataFrame({name: _concatenate(pieces.pop(name)) for name in kinds}, copy=False)


def frame_of(engine: sa.Engine, query: sa.Select) -> pd.DataFrame:
    """Run a query in a transaction of its own, and return its rows as `read_frame` does."""
    with reading(engine) as connection:
        return read_frame(connection, query)


def records(rows: pd.DataFrame) -> list[Any]:
    """Convert a frame to a dictionary for each row, with None for an empty cell."""
    return rows.astype(object).where(rows.notna(), None).to_dict("records")


def _concatenate(pieces: list[pd.Series]) -> pd.Series:
    return pieces[0] if len(pieces) == 1 else pd.concat(pieces, ignore_index=True)


def read_ids(
    connection: sa.Connection, column: sa.ColumnElement, *conditions: sa.ColumnElement | sa.TextClause
) -> np.ndarray:
    """Return a column of whole numbers, unordered. They travel as one text, which is five times faster than rows."""
    joined = connection.scalar(sa.select(sa.func.aggregate_strings(sa.cast(column, sa.Text), " ")).where(*conditions))
    return np.fromstring(joined or "", np.int64, sep=" ")


def insert_frame(connection: sa.Connection, table: sa.Table, rows: pd.DataFrame) -> None:
    """Insert the frame's rows into the table. The columns that it lacks are left empty."""
    _insert(connection, table, table.name, rows)


def delete_frame(connection: sa.Connection, table: sa.Table, keys: pd.DataFrame) -> None:
    """Delete the table's rows that have these keys."""
    _for_keys(connection, table, keys, table.delete())


def update_frame(connection: sa.Connection, table: sa.Table, keys: pd.DataFrame, values: Mapping[str, object]) -> None:
    """Give the same values to the rows with these keys."""
    _for_keys(connection, table, keys, table.update().values(**values))


def upsert_frame(
    connection: sa.Connection, table: sa.Table, rows: pd.DataFrame, *, keep: Sequence[str] = (), where: str = "TRUE"
) -> None:
    """Insert rows, or replace those of the same key for which `where` holds, but for the columns in `keep`.

    No key may come twice.
    """
    if rows.empty or not connection.scalar(sa.select(1).select_from(table).limit(1)):
        insert_frame(connection, table, rows)
        return
    quote, names = connection.dialect.identifier_preparer.quote, _names(connection, rows)
    key = [column.name for column in table.primary_key]
    changes = ", ".join(f"{quote(name)} = excluded.{quote(name)}" for name in rows if name not in (*key, *keep))
    with _held(connection, table, rows) as held:
        connection.exec_driver_sql(
            f"INSERT INTO {table.name} ({names}) SELECT {names} FROM {held} WHERE TRUE "
            f"ON CONFLICT ({', '.join(map(quote, key))}) DO UPDATE SET {changes} WHERE {where}"
        )


def _for_keys(connection: sa.Connection, table: sa.Table, keys: pd.DataFrame, change: sa.Update | sa.Delete) -> None:
    """Run an update or a delete on the table's rows that have these keys."""
    if len(keys):
        names = _names(connection, keys)
        with _held(connection, table, keys) as held:
            connection.execute(change.where(sa.text(f"({names}) IN (SELECT {names} FROM {held})")))


def _supports_sql_copy(connection: sa.Connection) -> bool:
    return connection.dialect.name == "postgresql"


def _names(connection: sa.Connection, rows: pd.DataFrame) -> str:
    """Return the frame's column names as a quoted, comma-separated list for SQL."""
    return ", ".join(map(connection.dialect.identifier_preparer.quote, rows.columns))


@contextmanager
def _held(connection: sa.Connection, like: sa.Table, rows: pd.DataFrame) -> Iterator[str]:
    """Put the rows in a temporary table, and yield its name. After an error, the rollback removes it."""
    name = f"held_{like.name}"
    connection.exec_driver_sql(
        f"CREATE TEMPORARY TABLE {name} AS SELECT {_names(connection, rows)} FROM {like.name} LIMIT 0"
    )
    _insert(connection, like, name, rows)
    yield name
    connection.exec_driver_sql(f"DROP TABLE {name}")


def _insert(connection: sa.Connection, like: sa.Table, name: str, rows: pd.DataFrame) -> None:
    """Insert rows into the table called `name`, whose columns have the types of `like`."""
    kinds = {column: like.c[column].type for column in rows}
    if rows.empty:
        return
    rows = rows[[column for column in rows if rows[column].notna().any()] or rows.columns]  # the rest is NULL anyway
    target = f"{name} ({_names(connection, rows)})"
    slices = (
        pa.table({column: as_arrow(rows[column].iloc[start : start + _CHUNK_ROWS], kinds[column]) for column in rows})
        for start in range(0, len(rows), _CHUNK_ROWS)
    )
    if _supports_sql_copy(connection):
        copy_in(connection, target, slices)
    else:
        connection.exec_driver_sql(f"PRAGMA cache_size = -{_SQLITE_CACHE_KIB}")
        for part in slices:
            _insert_values(connection, target, part)


def _insert_values(connection: sa.Connection, target: str, rows: pa.Table) -> None:
    """Insert rows into SQLite. Binding is most of the cost, so a constant column is bound once per statement."""
    columns = [column.chunk(0) for column in rows.columns]
    varies = [not column[1:].equals(column[:-1]) for column in columns]
    varies[0] = True
    shared = tuple(as_parameters(column[:1]).item() for column, own in zip(columns, varies, strict=True) if not own)
    cells = [as_parameters(column) for column in compress(columns, varies)]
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
