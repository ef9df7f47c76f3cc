"""Frames in and out of tables, a column at a time: converting cell by cell would cost more than the database."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.models.tables import DTYPES

_CHUNK_ROWS = 50_000


def read_frame(connection: sa.Connection, query: sa.Select) -> pd.DataFrame:
    """The query's rows, in the pipeline's types. Flags come as floats, like every number that may be empty."""
    chunks = []
    with connection.execute(query) as result:
        while rows := result.cursor.fetchmany(_CHUNK_ROWS):
            chunks.append(_typed(query, np.array(rows, dtype=object).T))
    if not chunks:
        return _typed(query, np.empty((len(query.selected_columns), 0), dtype=object))
    return pd.concat(chunks, ignore_index=True)


def insert_frame(connection: sa.Connection, table: sa.Table, rows: pd.DataFrame, suffix: str = "") -> None:
    names, marks = _names_and_marks(connection, rows)
    _for_each_row(connection, table, rows, f"INSERT INTO {table.name} ({names}) VALUES ({marks}) {suffix}")


def delete_frame(connection: sa.Connection, table: sa.Table, keys: pd.DataFrame) -> None:
    names, marks = _names_and_marks(connection, keys)
    _for_each_row(connection, table, keys, f"DELETE FROM {table.name} WHERE ({names}) = ({marks})")


def upsert_frame(
    connection: sa.Connection, table: sa.Table, rows: pd.DataFrame, *, keep: Sequence[str] = (), where: str = "TRUE"
) -> None:
    """Insert rows, or replace those of the same key for which `where` holds, but for the columns in `keep`."""
    quote = connection.dialect.identifier_preparer.quote
    key = [column.name for column in table.primary_key]
    changes = ", ".join(f"{quote(name)} = excluded.{quote(name)}" for name in rows if name not in (*key, *keep))
    suffix = f"ON CONFLICT ({', '.join(map(quote, key))}) DO UPDATE SET {changes} WHERE {where}"
    insert_frame(connection, table, rows, suffix)


def _names_and_marks(connection: sa.Connection, rows: pd.DataFrame) -> tuple[str, str]:
    mark = "?" if connection.dialect.name == "sqlite" else "%s"
    return ", ".join(map(connection.dialect.identifier_preparer.quote, rows.columns)), ", ".join([mark] * rows.shape[1])


def _for_each_row(connection: sa.Connection, table: sa.Table, rows: pd.DataFrame, statement: str) -> None:
    for start in range(0, len(rows), _CHUNK_ROWS):
        chunk = rows.iloc[start : start + _CHUNK_ROWS]
        cells = [_cells(chunk[name], table.c[name].type) for name in chunk.columns]
        connection.exec_driver_sql(statement, list(zip(*cells, strict=True)))


def _typed(query: sa.Select, cells: np.ndarray) -> pd.DataFrame:
    columns = zip(query.selected_columns.items(), cells, strict=True)
    return pd.DataFrame({str(name): _series(values, column.type) for (name, column), values in columns})


def _series(values: np.ndarray, kind: sa.types.TypeEngine) -> pd.Series:
    if isinstance(kind, sa.DateTime):
        return pd.Series(pd.to_datetime(values, utc=True, format="ISO8601"))
    if isinstance(kind, sa.Date):
        codes, days = pd.factorize(values, use_na_sentinel=True)
        return pd.Series(np.array([*days, None], dtype="datetime64[D]")[codes].astype(DTYPES["date"]))
    if isinstance(kind, sa.String):
        return pd.Series(values, dtype=DTYPES["text"])
    return pd.Series(values.astype(DTYPES["number"]))


def _cells(values: pd.Series, kind: sa.types.TypeEngine) -> list[Any]:
    if isinstance(kind, sa.Date):
        codes, days = pd.factorize(values)
        iso_days = days.to_numpy().astype("datetime64[D]").astype(str).tolist()
        return np.array([*iso_days, None], dtype=object)[codes].tolist()  # an empty cell has code -1
    if isinstance(kind, sa.String):
        values = values.astype("str").str.replace("\0", "\ufffd")  # PostgreSQL refuses the null character
    elif isinstance(kind, sa.Boolean):
        values = values.astype("boolean")
    elif isinstance(kind, sa.Integer):
        values = values.astype("Int64")
    return values.astype(object).where(values.notna(), None).tolist()
