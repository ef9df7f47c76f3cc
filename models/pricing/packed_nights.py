"""Compresses the nights to price while they wait. As one frame, a large portfolio's would take a gigabyte."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

SLICE_NIGHTS = 100_000
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)


class _Slice(NamedTuple):
    ids: pd.Series
    data: bytes  # in Arrow's format

    def table(self) -> pa.Table:
        """Decompress this slice of nights into an Arrow table."""
        return pa.ipc.open_stream(self.data, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()


@dataclass(frozen=True)
class PackedNights:
    """Slices of whole properties. Each property has the same number of nights, and they follow each other."""

    slices: tuple[_Slice, ...]
    horizon: int

    @classmethod
    def of(cls, nights: pd.DataFrame) -> "PackedNights":
        """Compress a frame of nights in slices of whole properties."""
        horizon = len(nights) // nights["property_id"].nunique()
        size = max(SLICE_NIGHTS // horizon, 1) * horizon
        parts = (nights.iloc[start : start + size] for start in range(0, len(nights), size))
        return cls(
            tuple(_Slice(part["property_id"].iloc[::horizon].copy(), _to_compressed_arrow(part)) for part in parts),
            horizon,
        )

    @classmethod
    def joined(cls, chunks: Iterable["PackedNights"]) -> "PackedNights":
        """Join the compressed nights of several chunks, without unpacking them."""
        slices, horizons = zip(*((one, chunk.horizon) for chunk in chunks for one in chunk.slices), strict=True)
        return cls(slices, horizons[0])

    @cached_property
    def ids(self) -> pd.Series:
        """The property ids of all slices, in stored order."""
        return pd.concat([one.ids for one in self.slices], ignore_index=True)

    def tables(self) -> Iterator[pa.Table]:
        """Unpack the slices one at a time, as Arrow tables."""
        return (one.table() for one in self.slices)

    def take(self, places: np.ndarray) -> pd.DataFrame:
        """Unpack the nights of the properties at these ascending places in `ids`."""
        starts = np.cumsum([0, *(len(one.ids) for one in self.slices)])
        by_slice = zip(self.slices, starts, np.split(places, places.searchsorted(starts[1:-1])), strict=False)
        tables = [one.table().take(rows_of(own - start, self.horizon)) for one, start, own in by_slice if len(own)]
        return pa.concat_tables(tables).to_pandas(use_threads=False)


def rows_of(properties: np.ndarray, horizon: int) -> np.ndarray:
    """Return the row numbers of these properties in a frame with `horizon` rows for each."""
    return (properties[:, None] * horizon + np.arange(horizon)).ravel()


def _to_compressed_arrow(nights: pd.DataFrame) -> bytes:
    table, stream = pa.Table.from_pandas(nights, preserve_index=False, nthreads=1), pa.BufferOutputStream()
    with pa.ipc.new_stream(stream, table.schema, options=_COMPRESSED) as writer:
        writer.write_table(table)
    return bytes(stream.getvalue().to_pybytes())
