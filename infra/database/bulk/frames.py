"""Read and write frames a column at a time, since converting cell by cell would cost more than the database does."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa
from sqlalchemy.schema import AddConstraint, CreateIndex, DropConstraint, DropIndex

from nightrate.infra.database.bulk.drivers import as_arrow, as_series, copy_in, copy_out, insert_values
from nightrate.infra.database.engine import has_rows, reading

_CHUNK_ROWS = 50_000
_SQLITE_CACHE_KIB = 131_072  # with the default 2 MB, each scattered key would read and write a page

FEWEST_ROWS = 50_000


def read_frame(connection: sa.Connection, query: sa.Select) -> pd.DataFrame:
    """Run a query into a frame typed by its SQL columns. Flags come as floats, like every number that may be empty."""
    kinds = {str(name): column.type for name, column in query.selected_columns.items()}
    pieces: dict[str, list[pd.Series]] = {name: [] for name in kinds}

    def receive(columns: Sequence[np.ndarray | pa.ChunkedArray] | np.ndarray) -> None:
        for name, values in zip(kinds, columns, strict=True):
            pieces[name].append(as_series(values, kinds[name]))

    if connection.dialect.name == "postgresql":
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
    """Read an integer column's values from the rows that meet the conditions, as an unordered array.

    They travel as one text, which is five times faster than rows.
    """
    joined = connection.scalar(sa.select(sa.func.aggregate_strings(sa.cast(column, sa.Text), " ")).where(*conditions))
    return np.fromstring(joined or "", np.int64, sep=" ")


def insert_frame(connection: sa.Connection, table: sa.Table, rows: pd.DataFrame, *, into: str = "") -> None:
    """Insert the frame's rows into the table, or `into` a temporary one like it. Missing columns are left empty."""
    kinds = {column: table.c[column].type for column in rows}
    if rows.empty:
        return
    rows = rows[[column for column in rows if rows[column].notna().any()] or rows.columns]  # the rest is NULL anyway
    target = f"{into or table.name} ({_names(connection, rows)})"
    slices = (
        pa.table({column: as_arrow(rows[column].iloc[start : start + _CHUNK_ROWS], kinds[column]) for column in rows})
        for start in range(0, len(rows), _CHUNK_ROWS)
    )
    if connection.dialect.name == "postgresql":
        copy_in(connection, target, slices)
    else:
        connection.exec_driver_sql(f"PRAGMA cache_size = -{_SQLITE_CACHE_KIB}")
        for part in slices:
            insert_values(connection, target, part)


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
    if rows.empty or not has_rows(connection, table):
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


@contextmanager
def first_load(connection: sa.Connection, table: sa.Table, rows: int) -> Iterator[None]:
    """Drop an empty table's indexes and keys for the block, if many `rows` are coming, and then restore them.

    A user's own indexes are left alone. After an error, the rollback brings back what was set aside.
    """
    worth_it = rows >= FEWEST_ROWS and not has_rows(connection, table)
    definitions = _set_aside(connection, table) if worth_it else []
    yield
    for definition in definitions:
        connection.execute(definition)


def _set_aside(connection: sa.Connection, table: sa.Table) -> list[sa.Executable]:
    """Drop a table's indexes, and on PostgreSQL its foreign keys, and return the statements that restore them.

    On PostgreSQL, nothing is dropped if the tables concerned are being read or are another user's.
    """
    if connection.dialect.name == "sqlite":
        for index in table.indexes:
            connection.execute(DropIndex(index, if_exists=True))
        return [*map(CreateIndex, table.indexes)]
    keys = table.foreign_key_constraints
    locked = ", ".join({table.name, *(key.referred_table.name for key in keys)})
    try:
        with connection.begin_nested():
            connection.exec_driver_sql(f"LOCK TABLE {locked} NOWAIT")  # waiting could deadlock with a reader
            for key in keys:
                connection.execute(DropConstraint(key))
            for index in table.indexes:
                connection.execute(DropIndex(index))
    except sa.exc.DBAPIError as error:
        if error.connection_invalidated:
            raise
        return []
    return [*map(CreateIndex, table.indexes), *(AddConstraint(key, isolate_from_table=False) for key in keys)]


def _for_keys(connection: sa.Connection, table: sa.Table, keys: pd.DataFrame, change: sa.Update | sa.Delete) -> None:
    """Run an update or a delete on the table's rows that have these keys."""
    if len(keys):
        names = _names(connection, keys)
        with _held(connection, table, keys) as held:
            connection.execute(change.where(sa.text(f"({names}) IN (SELECT {names} FROM {held})")))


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
    insert_frame(connection, like, rows, into=name)
    yield name
    connection.exec_driver_sql(f"DROP TABLE {name}")
