"""A small host's books, and a year in which a policy sets their prices."""

from collections import defaultdict
from collections.abc import Callable
from copy import deepcopy

import numpy as np
import pandas as pd

from benchmarks.markets.town_world import COUNTRY, LIVE_DAYS, NEVER, WINDOW, TownWorld
from nightrate.models.core.tables import TABLES, Tables
from nightrate.models.research.simulation.world import typed


class TownBooks:
    """They stand at the morning of `day`. Arrays are flats × nights."""

    def __init__(self, world: TownWorld, host_prices: np.ndarray) -> None:
        self.world, self.day = world, 0
        self.host_prices, self.prices = host_prices, host_prices.copy()
        self.min_stay = np.full(host_prices.shape, world.town.min_stay)
        self.free = np.ones(host_prices.shape, dtype=bool)
        self.earned = np.zeros(host_prices.shape)
        self.stays: list[tuple[int, int, float]] = []  # guest, flat and amount
        self.decisions: list[pd.DataFrame] = []
        self.offered = self.approved = 0
        self.ids = np.array([f"flat-{number:02}" for number in range(world.town.flats)])
        self._cancelling: defaultdict[int, list[tuple[int, slice]]] = defaultdict(list)

    @classmethod
    def after_history(cls, world: TownWorld) -> "TownBooks":
        """The host's level is the one that would have earned most with their steps, but for their own errors."""
        shape, levels = world.quality[:, None] * world.host_shape(), np.arange(-0.6, 0.61, 0.1)
        earned = [cls(world, shape * np.exp(level)).traded(world.live_day).earned.sum() for level in levels]
        near = np.abs(levels - levels[np.argmax(earned)]) < 0.25
        curve = np.polyfit(levels[near], np.array(earned)[near], 2)
        best = -curve[1] / (2 * curve[0])
        return cls(world, (shape * np.exp(best + world.level_errors[:, None])).round()).traded(world.live_day)

    def traded(self, until: int) -> "TownBooks":
        """Each guest takes the free flat that leaves them most of their limit, if any leaves something."""
        guests = self.world.guests
        first, end = np.searchsorted(guests.day, [self.day, until])
        check_in, nights, flats = (values[first:end] for values in (guests.check_in, guests.nights, guests.flats))
        running, discount = np.pad(self.prices.cumsum(axis=1), ((0, 0), (1, 0))), self.world.discount(nights)
        totals = (running[flats, (check_in + nights)[:, None]] - running[flats, check_in[:, None]]) * discount[:, None]
        surplus = np.where(nights[:, None] >= self.min_stay[flats, check_in[:, None]], guests.limits[first:end], 0)
        surplus = surplus / totals - 1
        liked = np.argsort(-surplus, axis=1)
        for row in np.flatnonzero(surplus.max(axis=1) > 0).tolist():
            self._advance(guests.day[first + row])
            stay = slice(check_in[row], check_in[row] + nights[row])
            for choice in liked[row].tolist():
                flat = flats[row, choice]
                if surplus[row, choice] > 0 and self.free[flat, stay].all():
                    self.free[flat, stay], self.earned[flat, stay] = False, self.prices[flat, stay] * discount[row]
                    self.stays.append((first + row, flat, totals[row, choice]))
                    if guests.cancels[first + row] != NEVER:
                        self._cancelling[guests.cancels[first + row]].append((flat, stay))
                    break
        self._advance(until - 1)
        self.day = until
        return self

    def _advance(self, day: int) -> None:
        for today in range(self.day, day + 1):
            for stay in self._cancelling.pop(today, ()):
                self.free[stay], self.earned[stay] = True, 0
        self.day = day

    def decide(self, prices: pd.DataFrame, min_change: float, wary: bool = False, goes_back: bool = False) -> None:
        """Put in force each price that has moved by `min_change`: all of them, or those that a wary host approves.

        A rejection leaves the price in force, unless the host `goes_back` to their price from before the trial.
        """
        flat = pd.Index(self.ids).get_indexer(prices["property_id"])
        night = (prices["stay_date"] - self.world.dates[0]).dt.days.to_numpy()
        price = prices["price"].to_numpy()
        moved = np.abs(price / self.prices[flat, night] - 1) >= min_change
        approved = moved & self._wary_approves(flat, night, price) if wary else moved
        self.offered, self.approved = self.offered + moved.sum(), self.approved + approved.sum()
        self.prices[flat[approved], night[approved]] = price[approved]
        if goes_back:
            rejected = flat[moved & ~approved], night[moved & ~approved]
            self.prices[rejected] = self.host_prices[rejected]
        if "min_stay" in prices:
            self.min_stay[flat, night] = prices["min_stay"]
        if "arm" in prices:
            rows = prices.assign(
                status=np.where(approved, "approved", "rejected"), executed_price=self.prices[flat, night]
            )
            self.decisions = [pd.concat([*self.decisions, typed(TABLES["decisions"], rows[moved])], ignore_index=True)]

    def _wary_approves(self, flat: np.ndarray, night: np.ndarray, price: np.ndarray) -> np.ndarray:
        """Decide each flat's week at once, by how far its prices lie from what the host is used to.

        That is the geometric mean of the host's old price and the price in force. This host is an assumption.
        """
        used_to = np.sqrt(self.host_prices[flat, night] * self.prices[flat, night])
        week = pd.factorize(flat * 10_000 + (night - self.world.live_day) // 7)[0]
        move = np.bincount(week, np.log(price / used_to)) / np.bincount(week)
        chance = 0.95 / (1 + np.exp((np.abs(move) - 0.22) / 0.04))
        return (np.random.default_rng([self.day, *self.world.town.name.encode()]).random(len(chance)) < chance)[week]

    def by_night(self, prices: np.ndarray) -> pd.DataFrame:
        """From flats × nights that start tonight."""
        flat, lead = np.indices(prices.shape).reshape(2, -1)
        night = self.world.dates[self.day + lead]
        return pd.DataFrame({"property_id": self.ids[flat], "stay_date": night, "price": prices.ravel().round()})

    def tables(self) -> Tables:
        """What the host has this morning."""
        world, town, guests, dates = self.world, self.world.town, self.world.guests, self.world.dates
        usual = np.median(self.host_prices, axis=1)
        properties = {"property_id": self.ids, "cluster_id": "town", "rooms": 1, "currency": "EUR", "country": COUNTRY}
        properties |= {"min_price": (0.4 * usual).round(), "max_price": 4 * usual, "bedrooms": world.bedrooms}
        guest, flat, amount = map(np.array, zip(*self.stays, strict=True))
        cancelled = guests.cancels[guest] < self.day
        reservations = {
            "reservation_id": guest.astype(str),
            "property_id": self.ids[flat],
            "booked_on": dates[guests.day[guest]],
            "check_in": dates[guests.check_in[guest]],
            "check_out": dates[(guests.check_in + guests.nights)[guest]],
            "amount": amount.round(2),
            "status": np.where(cancelled, "cancelled", "confirmed"),
            "cancelled_on": dates[np.minimum(guests.cancels[guest], self.day)].where(cancelled),
        }
        tables = {
            "properties": pd.DataFrame(properties).assign(minimum_nights=town.min_stay),
            "reservations": pd.DataFrame(reservations),
            "market": world.feed[(world.feed["observed_on"] <= dates[self.day]) & town.has_feed],
            "rates": self._host_rates() if town.has_rates else TABLES["rates"].empty(),
            "decisions": self.decisions[0] if self.decisions else TABLES["decisions"].empty(),
        }
        return {name: typed(TABLES[name], rows).reset_index(drop=True) for name, rows in tables.items()}

    def _host_rates(self) -> pd.DataFrame:
        """Each night as the host listed it when it went on sale, up to the trial."""
        world = self.world
        flat, night = np.indices((len(self.ids), world.live_day)).reshape(2, -1)
        columns = {"stay_date": world.dates[night + WINDOW], "listed_on": world.dates[night]}
        return pd.DataFrame({"property_id": self.ids[flat], **columns, "price": self.host_prices[flat, night + WINDOW]})


TownPolicy = Callable[[TownBooks], pd.DataFrame]


def run_year(
    history: TownBooks,
    policy: TownPolicy | None,
    every: int = 14,
    days: int = LIVE_DAYS,
    min_change: float = 0.0,
    wary: bool = False,
    goes_back: bool = False,
) -> TownBooks:
    """The books after the trial. Without a policy the host goes on as before."""
    books = deepcopy(history, {id(history.world): history.world})
    for day in range(history.day, history.day + days, every):
        if policy:
            books.decide(policy(books), min_change, wary, goes_back)
        books.traded(min(day + every, history.day + days))
    return books


def revenue(books: TownBooks) -> float:
    """Of the trial's nights, net of cancellations, with those that were booked before it began."""
    return float(books.earned[:, books.world.live_day : books.day].sum())
