"""Numbers a run's properties, markets and nights, and holds the totals that a chunk cannot see for itself."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.days import to_days
from nightrate.models.core.tables import Tables


@dataclass(frozen=True)
class Portfolio:
    """The properties and their markets, each numbered in the order of their ids.

    A market is a cluster in one currency: rates in two currencies cannot be averaged.
    """

    properties: pd.DataFrame
    markets: pd.DataFrame  # cluster_id, currency
    market_of: np.ndarray
    rooms: np.ndarray

    @classmethod
    def from_table(cls, properties: pd.DataFrame) -> "Portfolio":
        """Number the properties and markets of a checked `properties` table."""
        properties = properties.sort_values("property_id").reset_index(drop=True)
        grouped = properties.groupby(["cluster_id", "currency"])
        markets = grouped.size().index.to_frame(index=False)
        return cls(properties, markets, grouped.ngroup().to_numpy(), properties["rooms"].to_numpy(dtype=np.int64))

    def __len__(self) -> int:
        """Count the properties."""
        return len(self.properties)

    def locate(self, property_ids: pd.Series) -> np.ndarray:
        """Return each id's property number, or −1."""
        codes, ids = pd.factorize(property_ids, use_na_sentinel=False)
        return pd.Index(self.properties["property_id"]).get_indexer(ids)[codes]

    @cached_property
    def countries(self) -> pd.Series:
        """Each market's most common `country`, or no text."""
        stated = pd.DataFrame({"market": self.market_of, "country": self.properties["country"]})
        counts = stated.groupby(["market", "country"], as_index=False).size().sort_values("size", kind="stable")
        return counts.groupby("market")["country"].last().reindex(range(len(self.markets)), fill_value="")

    def column(self, name: str) -> np.ndarray:
        """Return a numeric column of `properties` as floats, with NaN for an empty cell."""
        return self.properties[name].to_numpy(dtype=float)


@dataclass(frozen=True)
class Span:
    """Nights `first` up to but not including `end`. Arrays by night have one column for each."""

    first: int
    today: int
    end: int

    def __len__(self) -> int:
        """Count the nights."""
        return self.end - self.first

    @property
    def nights(self) -> np.ndarray:
        """Return every night of the span, as days since 1970."""
        return np.arange(self.first, self.end)

    @property
    def finished(self) -> int:
        """Count the span's nights before today."""
        return self.today - self.first

    def holds(self, nights: np.ndarray) -> np.ndarray:
        """Flag the nights that lie within the span."""
        return (nights >= self.first) & (nights < self.end)


class CompSets(NamedTuple):
    """Chosen for all properties at once, since one's listing must not become another's competitor."""

    sets: pd.DataFrame
    surroundings: pd.DataFrame


class PortfolioTotals(NamedTuple):
    """Facts about the whole portfolio, which a chunk cannot see in its own rows."""

    properties: int
    earliest_night: int
    stays_cover: tuple[int, int] | None  # the first check-in and the last check-out
    comp_sets: CompSets | None = None  # None where the tables hold every property

    @classmethod
    def of(cls, known: Tables, today: int) -> "PortfolioTotals":
        """Compute the whole portfolio's number of properties and extent of dates, from the tables known on `today`."""
        ids = known["properties"]["property_id"]
        stays, rates, decisions = (known[name] for name in ("reservations", "rates", "decisions"))
        ours = stays["property_id"].isin(ids)
        decided = (decisions["executed_price"] > 0) & decisions["status"].isin(["approved", "overridden", "rejected"])
        nights = (
            stays["check_in"][ours],
            rates["stay_date"][rates["property_id"].isin(ids)],
            decisions["stay_date"][decided & decisions["property_id"].isin(ids)],
            known["market"]["stay_date"],
            known["competitors"]["stay_date"],
        )
        guests = ours & (stays["status"] != "blocked")
        check_in, check_out = (to_days(stays[name][guests]) for name in ("check_in", "check_out"))
        return cls(
            properties=len(ids),
            earliest_night=min(int(np.min(to_days(dates.dropna()), initial=today)) for dates in nights),
            stays_cover=(int(check_in.min()), int(check_out.max())) if guests.any() else None,
        )
