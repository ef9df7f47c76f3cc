"""Holds the named arrays that a calibration has learned, by property and by night, and no row of the log."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.days import YEAR


class Curve(NamedTuple):
    """A value for each property and night. Properties of one market share a row."""

    first: int  # the night of the first column
    values: np.ndarray  # rows × nights
    row_of: np.ndarray  # each property's row

    def column_of(self, night: np.ndarray) -> np.ndarray:
        """Return each day number's column in `values`. A night out of range is moved into it by steps of 52 weeks."""
        column, last = night - self.first, self.values.shape[1] - 1
        if len(column) and (column.min() < 0 or column.max() > last):
            column = column - YEAR * (-(-np.maximum(column - last, 0) // YEAR) + np.minimum(column, 0) // YEAR)
        return column

    def covers(self, night: np.ndarray) -> np.ndarray:
        """Flag the nights that have a value. A curve of a year or more covers them all."""
        column = self.column_of(night)
        return (column >= 0) & (column < self.values.shape[1])


@dataclass(frozen=True)
class Curves:
    """Properties are numbered by their place in `ids`. Arrays by property have that number on their first axis."""

    ids: pd.Index
    by_property: dict[str, np.ndarray] = field(default_factory=dict)
    by_night: dict[str, Curve] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        """Return the array of this name that has a row per property."""
        return self.by_property[name]

    def __or__(self, other: "Curves") -> "Curves":
        """Return both sets of named arrays merged, with `other` winning a clash. Both cover the same properties."""
        return Curves(self.ids, self.by_property | other.by_property, self.by_night | other.by_night)

    def on(self, name: str, prop: np.ndarray, night: np.ndarray) -> np.ndarray:
        """Look up a curve's value for each pair of property and night."""
        curve = self.by_night[name]
        return curve.values[curve.row_of[prop], curve.column_of(night)]

    def of(self, ids: pd.Series | pd.Index) -> "Curves":
        """Return the curves of only these properties, in this order. All of them must be known."""
        places, by_night = self.ids.get_indexer(ids), {}
        for name, curve in self.by_night.items():
            rows, row_of = np.unique(curve.row_of[places], return_inverse=True)
            by_night[name] = Curve(curve.first, curve.values[rows], row_of)
        return Curves(pd.Index(ids), {name: values[places] for name, values in self.by_property.items()}, by_night)

    def since(self, night: int) -> "Curves":
        """Drop the nights before this one."""
        by_night = {
            name: Curve(max(night, curve.first), curve.values[:, max(night - curve.first, 0) :].copy(), curve.row_of)
            for name, curve in self.by_night.items()
        }
        return Curves(self.ids, self.by_property, by_night)

    @classmethod
    def joined(cls, chunks: Sequence["Curves"]) -> "Curves":
        """Join the curves of a portfolio's chunks, which cover the same nights."""
        by_night = {}
        for name in chunks[0].by_night:
            curves = [chunk.by_night[name] for chunk in chunks]
            starts = np.cumsum([0, *(len(curve.values) for curve in curves[:-1])])
            row_of = np.concatenate([curve.row_of + start for curve, start in zip(curves, starts, strict=True)])
            by_night[name] = Curve(curves[0].first, np.concatenate([curve.values for curve in curves]), row_of)
        by_property = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0].by_property}
        return cls(chunks[0].ids.append([chunk.ids for chunk in chunks[1:]]), by_property, by_night)

    def to_bytes(self) -> bytes:
        """Write NumPy's .npz format. Text goes in as plain strings, so that reading it needs no pickle."""
        arrays = {"ids": self.ids.to_numpy(dtype=object)} | {f"property/{n}": v for n, v in self.by_property.items()}
        for name, curve in self.by_night.items():
            arrays |= {f"night/{name}/{part}": np.asarray(values) for part, values in curve._asdict().items()}
        file = io.BytesIO()
        plain = {name: values.astype(str) if values.dtype == object else values for name, values in arrays.items()}
        np.savez_compressed(file, allow_pickle=False, **plain)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Curves":
        """Read the curves that `to_bytes` wrote."""
        stored = np.load(io.BytesIO(content), allow_pickle=False)
        arrays = {
            name: values.astype(object) if values.dtype.kind == "U" else values for name, values in stored.items()
        }
        names = [key.split("/")[1] for key in arrays if key.startswith("night/") and key.endswith("/first")]
        return cls(
            pd.Index(arrays["ids"], dtype="str"),
            {key.removeprefix("property/"): values for key, values in arrays.items() if key.startswith("property/")},
            {
                name: Curve(
                    int(arrays[f"night/{name}/first"]), *(arrays[f"night/{name}/{p}"] for p in Curve._fields[1:])
                )
                for name in names
            },
        )
