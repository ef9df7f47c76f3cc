"""Convert a frame's columns to the types that the database holds, and back."""

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa
from pyarrow import compute

from nightrate.models.core.tables import DTYPES


def as_arrow(values: pd.Series, kind: sa.types.TypeEngine) -> pa.Array:
    """Convert a column to an Arrow array of its database type, with a null for each empty cell."""
    if isinstance(kind, sa.String):
        return _combine_chunks(pa.array(storable_text(values.astype("str")), pa.large_string()))
    if isinstance(kind, sa.DateTime):
        return _combine_chunks(pa.array(pd.to_datetime(values, utc=True).dt.as_unit("us")))
    if isinstance(kind, sa.Date):
        return pa.array(values.astype(DTYPES["date"]).to_numpy().astype("datetime64[D]"), from_pandas=True)
    numbers = pa.array(storable_numbers(values), from_pandas=True)
    return (
        numbers.cast(pa.bool_() if isinstance(kind, sa.Boolean) else pa.int64()) if _is_int_or_bool(kind) else numbers
    )


def storable_text(values: pd.Series) -> pd.Series:
    """Replace the null character, which PostgreSQL refuses."""
    chunks = pa.chunked_array(pa.array(values, pa.large_string())).chunks
    # The bytes are scanned at once, which is twenty times faster than a search of each cell.
    if all(np.frombuffer(chunk.buffers()[2] or b"", np.uint8).min(initial=1) for chunk in chunks):
        return values
    return values.str.replace("\0", "\ufffd")


def storable_numbers(values: pd.Series) -> np.ndarray:
    """Return the values as floats, with NaN for what is missing."""
    return values.to_numpy("float64", na_value=np.nan) + 0.0  # SQLite has no negative zero


def as_parameters(column: pa.Array) -> np.ndarray:
    """Return the cells for SQLite's driver. An empty one is NaN, which it stores as NULL much faster than None."""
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


def is_numeric(kind: sa.types.TypeEngine) -> bool:
    return not isinstance(kind, sa.String | sa.Date | sa.DateTime)


def as_series(values: np.ndarray | pa.ChunkedArray, kind: sa.types.TypeEngine) -> pd.Series:
    """Convert a fetched column to a pandas Series, with the dtype that stands for its SQL type."""
    if isinstance(values, pa.ChunkedArray):
        values = values.cast(pa.float64()).to_numpy() if is_numeric(kind) else pd.Series(values, dtype=DTYPES["text"])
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


def _is_int_or_bool(kind: sa.types.TypeEngine) -> bool:
    return isinstance(kind, sa.Boolean | sa.Integer)


def _combine_chunks(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
