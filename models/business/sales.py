"""Lay out what each property has sold, night by night, for the forecast and the watch list."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from nightrate.models.core.as_of import known_on
from nightrate.models.core.days import nights_of, to_day, to_days
from nightrate.models.core.grouped import group_sum, ratio, sum_rows
from nightrate.models.core.tables import Tables
from nightrate.models.history.books import OnTheBooks, rated_stays
from nightrate.models.history.linked import CLOSURE, with_closures
from nightrate.models.history.portfolio import Portfolio, Span

PROPERTIES_AT_ONCE = 500  # which bounds the memory. A market is never split.
SETTLED_DAYS = 60  # a property that opened since has no pace to judge, and is nobody's like
FEWEST_PEERS = 2


class Sales:
    """The reservations of some properties on one morning. Arrays are properties × the nights of `span`."""

    def __init__(
        self, reservations: pd.DataFrame, portfolio: Portfolio, span: Span, cover: tuple[int, int] | None = None
    ) -> None:
        """Expand reservations into a row per stay and night, and count the units on sale as properties × nights.

        If these properties are only some of a portfolio, `cover` is the first and last date of all its stays.
        """
        self.portfolio, self.span = portfolio, span
        stays, listed = rated_stays(reservations, portfolio, span.today), np.full(len(portfolio), span.today)
        books = OnTheBooks(stays, portfolio, span, listed, cover)
        self._blocks, self._blocked = stays[stays["blocked"] & ~stays["cancelled"]], books.blocked
        self.is_linked = np.bincount(stays["property"][stays[CLOSURE]], minlength=len(portfolio)) > 0
        stays = stays[~stays["blocked"]]
        prop, check_in, check_out = (stays[name].to_numpy() for name in ("property", "check_in", "check_out"))
        per_night, per_stay = (np.nan_to_num(portfolio.column(f"cost_per_{each}"))[prop] for each in ("night", "stay"))
        self.stays = stays.assign(cost=per_night + per_stay / np.maximum(check_out - check_in, 1))  # a night, as `rate`
        self.opened = listed.copy()  # the first arrival, or today
        np.minimum.at(self.opened, prop, check_in)
        self.on_sale = books.on_sale  # units, sold or not, without the long pauses in which it was probably closed
        self.available = books.on_sale.copy()  # with them, for reports: only a block takes a night out of those
        for pause in books.pauses:
            paused = pause.prop, slice(pause.first - span.first, pause.end - span.first)
            self.available[paused] = portfolio.rooms[pause.prop] - books.blocked[paused]
        self.known = (self.available > 0) | ((books.blocked > 0) & (span.nights >= self.opened[:, None]))
        stay, night = nights_of(np.maximum(check_in, span.first), np.minimum(check_out, span.end))
        self.nights = self.stays.take(stay).assign(night=night)  # cancelled or not

    @classmethod
    def in_parts(cls, tables: Tables, as_of: pd.Timestamp, first: int, end: int) -> Iterator["Sales"]:
        """Yield the sales from night `first` until before night `end`, for a few whole markets at a time."""
        tables = with_closures(known_on(tables, as_of))
        whole, stays = Portfolio.from_table(tables["properties"]), tables["reservations"]
        guests = stays[stays["status"] != "blocked"]
        cover = (to_day(guests["check_in"].min()), to_day(guests["check_out"].max())) if len(guests) else None
        sizes = np.bincount(whole.market_of)
        part_of = ((np.cumsum(sizes) - sizes) // PROPERTIES_AT_ONCE)[whole.market_of]
        of_stay = np.append(part_of, -1)[whole.locate(stays["property_id"])]
        for part in np.unique(part_of):
            portfolio = Portfolio.from_table(whole.properties[part_of == part])
            yield cls(stays[of_stay == part], portfolio, Span(first, to_day(as_of), end), cover)

    @cached_property
    def confirmed(self) -> pd.DataFrame:
        """A row for each night of each stay that was not cancelled."""
        return self.nights[~self.nights["cancelled"]]

    @cached_property
    def taken(self) -> np.ndarray:
        """Count the confirmed stays on each night, which an overbooking puts above the units."""
        return self.total(self.confirmed, 1.0)

    @cached_property
    def sold(self) -> np.ndarray:
        """The units sold, at most those on sale, as properties × nights."""
        return np.minimum(self.taken, self.on_sale)

    @cached_property
    def rent(self) -> np.ndarray:
        """The rent of confirmed stays, as properties × nights."""
        return self.total(self.confirmed, self.confirmed["rate"])

    @cached_property
    def blocked_nights(self) -> pd.DataFrame:
        """Return a row for each past unit and night that was blocked, with the first day on which it was `booked`."""
        blocks, span = self._blocks.sort_values("booked", kind="stable"), self.span
        check_in, check_out = (blocks[day].to_numpy() for day in ("check_in", "check_out"))
        block, night = nights_of(np.maximum(check_in, span.first), np.minimum(check_out, span.today))
        nights = blocks[["property", "booked"]].take(block).assign(night=night)
        # Two blocks of one unit close it once.
        earlier = nights.groupby(["property", "night"]).cumcount()
        return nights[earlier < self._blocked[nights["property"], night - span.first]]

    @cached_property
    def settled(self) -> np.ndarray:
        """Flag the properties that opened a while ago, and have had a guest since about then."""
        since = self.span.today - SETTLED_DAYS
        return (self.opened <= since) & self.taken[:, since - self.span.first :].any(axis=1)

    @cached_property
    def has_peers(self) -> np.ndarray:
        """Flag the properties whose market has enough other established properties to compare with."""
        return self.of_peers(np.ones(len(self.portfolio))) >= FEWEST_PEERS

    def total(self, nights: pd.DataFrame, values: pd.Series | np.ndarray | float) -> np.ndarray:
        """Add up a value of each row of `nights` by property and night."""
        cell = (nights["property"] * len(self.span) + nights["night"] - self.span.first).to_numpy()
        return group_sum(cell, np.broadcast_to(values, cell.shape), self.on_sale.size).reshape(self.on_sale.shape)

    def by_property(self, rows: pd.DataFrame, values: pd.Series | float) -> np.ndarray:
        """Add up a value of each of these stays or nights by property."""
        return group_sum(rows["property"].to_numpy(), np.broadcast_to(values, len(rows)), len(self.portfolio))

    def held_on(self, day: int) -> pd.DataFrame:
        """Return the rows of `nights` that were on the books on that day's morning."""
        nights = self.nights
        return nights[(nights["booked"] < day) & (~nights["cancelled"] | (nights["cancelled_on"] >= day))]

    def of_market(self, values: np.ndarray) -> np.ndarray:
        """Replace each property's row with the sum over its market."""
        market = self.portfolio.market_of
        return sum_rows(market, values, len(self.portfolio.markets))[market]

    def of_peers(self, values: np.ndarray) -> np.ndarray:
        """Replace each property's row with the sum over its peers: the other settled properties of its market."""
        counted = (values.T * self.settled).T
        return self.of_market(counted) - counted

    def shrunk(self, top: np.ndarray, bottom: np.ndarray, weight: float, empty: float = np.nan) -> np.ndarray:
        """Return each property's top / bottom, shrunk as (top + weight × its market's ratio) / (bottom + weight)."""
        return (top + weight * ratio(self.of_market(top), self.of_market(bottom), empty)) / (bottom + weight)

    def coming(self, prices: pd.DataFrame, values: pd.Series) -> np.ndarray:
        """Pivot `values`, one per row of `prices`, into properties × nights from today, with NaN for the rest."""
        prop, lead = self.portfolio.locate(prices["property_id"]), to_days(prices["stay_date"]) - self.span.today
        grid = np.full((len(self.portfolio), self.span.end - self.span.today), np.nan)
        inside = (prop >= 0) & (lead >= 0) & (lead < grid.shape[1])
        grid[prop[inside], lead[inside]] = values.to_numpy(dtype=float)[inside]
        return grid
