"""Splits a portfolio into the parts that are checked for drift: the whole, each cluster and each large property."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nightrate.models.core.grouped import sum_rows

LARGE = 4  # rooms
WHOLE = "the portfolio"


@dataclass(frozen=True)
class Parts:
    """Rows belong to numbered units, and a part is a set of units."""

    names: list[str]
    units: int
    part: np.ndarray  # with `unit`, a pair for each membership
    unit: np.ndarray

    @classmethod
    def of_portfolio(cls, properties: pd.DataFrame) -> "Parts":
        """Group the properties for drift checks: all together, each cluster, and each large property alone."""
        everyone, large = np.arange(len(properties)), np.flatnonzero(properties["rooms"] >= LARGE)
        cluster, clusters = pd.factorize(properties["cluster_id"], sort=True)
        return cls(
            [WHOLE, *(f"cluster {name}" for name in clusters), *properties["property_id"].iloc[large]],
            len(properties),
            np.concatenate([np.zeros_like(everyone), 1 + cluster, 1 + len(clusters) + np.arange(len(large))]),
            np.concatenate([everyone, everyone, large]),
        )

    @classmethod
    def each_alone(cls, names: list[str]) -> "Parts":
        """Make a group of one for each named feed or portfolio, so that each is checked for drift separately."""
        return cls(names, len(names), np.arange(len(names)), np.arange(len(names)))

    def weekly(self, unit: np.ndarray, week: np.ndarray, weeks: int, values: np.ndarray | None = None) -> np.ndarray:
        """Count rows, or sum their `values`, as groups × weeks. `unit` is each row's property or feed."""
        by_unit = np.bincount(unit * weeks + week, values, self.units * weeks).reshape(self.units, weeks)
        return sum_rows(self.part, by_unit[self.unit].astype(float), len(self.names))

    def members(self, parts: np.ndarray | int) -> np.ndarray:
        """Flag the properties or feeds that belong to any of these numbered groups."""
        return np.bincount(self.unit[np.isin(self.part, parts)], minlength=self.units) > 0


def onset(age: np.ndarray, evidence: np.ndarray, per_day: float = 0.0) -> int:
    """Return how many days ago a change began: the age up to which the evidence for it adds up highest."""
    return int(np.cumsum(np.bincount(age, evidence) + per_day).argmax())
