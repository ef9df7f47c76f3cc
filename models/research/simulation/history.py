"""Plays out one course of events in a world, and writes it down as the host's input tables."""

from collections import defaultdict
from copy import copy

import numpy as np
import pandas as pd
import pyarrow as pa

from nightrate.models.core.as_of import known_on
from nightrate.models.core.tables import DECISIONS, RESERVATION_STATUSES, RESERVATIONS, TABLES, Tables
from nightrate.models.research.simulation.guests import NEVER, Guests, stay_totals
from nightrate.models.research.simulation.scenarios import WINDOW
from nightrate.models.research.simulation.world import CURRENCY, World, typed

_HOST_MIN_CHANGE = 0.03  # the host does not bother with smaller moves


class History:
    """The state of a simulated market on the morning of `day`, before that day's prices are set."""

    def __init__(self, world: World) -> None:
        """Start the simulation on day 0, with no bookings and no prices."""
        self.world = world
        self.day = 0
        # (property, night): units that are open and not blocked
        self.capacity = world.portfolio.rooms[:, None] * (np.arange(len(world.dates)) >= world.portfolio.opens[:, None])
        for prop, check_in, nights in world.blocks[["prop", "check_in", "nights"]].to_numpy():
            self.capacity[prop, check_in : check_in + nights] -= 1
        self.books = ReservationBook(world.guests, self.capacity)
        self.host_price = np.zeros(self.capacity.shape)  # 0 is no price, here and in the three below
        self.offered = np.zeros(self.capacity.shape)  # a policy's last recommendation
        self.accepted = np.zeros(self.capacity.shape)  # the same, where the host took it
        self.listed = np.zeros(self.capacity.shape)  # what guests see
        self._empty = {name: table.empty() for name, table in TABLES.items()}
        self._logs = {name: [self._empty[name]] for name in ("rates", "decisions")}

    @classmethod
    def under_old_rule(cls, world: World) -> "History":
        """Simulate the world's past under the host's own rule, up to the morning of its first live day."""
        history = cls(world)
        while history.day < world.live_day:
            history.reprice_by_old_rule()
            history.advance(7)
        history._log("rates")  # joined once here, and not again by every branch
        return history

    @property
    def as_of(self) -> pd.Timestamp:
        """Return the date that the simulation has reached."""
        return self.world.dates[self.day]

    def branch(self) -> "History":
        """Return an independent copy, so that several policies can start from the same past."""
        other = copy(self)
        other.books = self.books.branch()
        other.host_price, other.listed = self.host_price.copy(), self.listed.copy()
        other.offered, other.accepted = self.offered.copy(), self.accepted.copy()
        other._logs = {name: chunks.copy() for name, chunks in self._logs.items()}
        return other

    def reprice_by_old_rule(self) -> None:
        """Update the host's own prices wherever their old rule moves them by 3% or more."""
        world = self.world
        wanted = world.listable(world.host.prices(self.day, self.books.left, world.portfolio.rooms))
        standing = self.host_price[:, self.day : self.day + WINDOW]
        moved = np.abs(wanted - standing) >= _HOST_MIN_CHANGE * standing
        standing[moved] = wanted[moved]

    def decide(self, prices: pd.DataFrame, acceptance: float, min_change: float) -> None:
        """Put a policy's prices to the host, who takes each with chance `acceptance` or keeps their own."""
        prop, night = self.world.positions(prices["property_id"], prices["stay_date"])
        price = prices["price"].to_numpy(float)
        if not (np.isfinite(price) & (price > 0) & (prop >= 0) & (night >= self.day)).all():
            raise ValueError("A policy must give positive prices, for known properties and nights from as_of on.")
        new = night < self.day + WINDOW  # later nights are not on sale yet
        last = self.offered[prop[new], night[new]]
        new[new] = np.abs(price[new] - last) >= min_change * last
        prop, night, price = prop[new], night[new], price[new]
        taken = self.world.gate_draws(self.day)[prop, night - self.day] < acceptance
        self.offered[prop, night] = price
        self.accepted[prop, night] = np.where(taken, price, 0)
        decided = prices[new].assign(
            as_of=self.as_of,
            currency=CURRENCY,
            status=pd.array(["overridden", "approved"], dtype="str").take(taken.astype(int)),
            executed_price=np.where(taken, price, self.host_price[prop, night]),
        )
        self._logs["decisions"].append(typed(DECISIONS, decided))

    def advance(self, days: int) -> None:
        """List the prices in force, and let the guests of the next `days` days come."""
        world, window = self.world, slice(self.day, self.day + WINDOW)
        in_force = np.where(self.accepted[:, window] > 0, self.accepted[:, window], self.host_price[:, window])
        on_sale = np.arange(window.start, window.stop) >= world.portfolio.opens[:, None]
        in_force *= on_sale & (world.portfolio.listed[:, None] <= self.day)
        prop, lead = np.nonzero(in_force != self.listed[:, window])
        self.listed[:, window] = in_force
        if world.scenario.has_rates and len(prop):
            changes = {
                "property_id": world.property_ids(prop),
                "stay_date": world.dates[self.day + lead],
                "listed_on": self.as_of,
                "price": in_force[prop, lead],
            }
            self._logs["rates"].append(pd.DataFrame(changes))
        self.books.trade(self.listed, self.day, self.day + days)
        self.day += days

    def tables(self, as_of: pd.Timestamp | None = None) -> Tables:
        """Return the input tables that the host has on the morning of `as_of`, by default today."""
        if as_of is not None and as_of > self.as_of:
            raise ValueError(f"This history ends on {self.as_of:%Y-%m-%d}, before {as_of:%Y-%m-%d}.")
        world = self.world
        observed = world.feed["observed_on"].searchsorted(self.as_of, "right") if world.scenario.has_market else 0
        tables = self._empty | {
            "properties": world.properties,
            "reservations": self._reservations(),
            "market": world.feed.iloc[:observed],
            "rates": self._log("rates"),
            "decisions": self._log("decisions"),
        }
        if as_of is not None and as_of < self.as_of:
            tables = known_on(tables, as_of)
        return {name: rows.reset_index(drop=True) for name, rows in tables.items()}

    def _log(self, name: str) -> pd.DataFrame:
        """Join the recorded pieces of the table "rates" or "decisions" into one frame, and keep and return it."""
        self._logs[name] = [pd.concat(self._logs[name], ignore_index=True)]
        return self._logs[name][0]

    def _reservations(self) -> pd.DataFrame:
        """Return the simulated bookings and owner blocks so far, as a `reservations` table."""
        world, guests = self.world, self.world.guests
        booked = np.flatnonzero(~np.isnan(self.books.amount))
        blocks = world.blocks[world.blocks["day"] < self.day]
        prop, day, check_in, nights = (
            np.concatenate([getattr(guests, name)[booked], blocks[name]])
            for name in ("prop", "day", "check_in", "nights")
        )
        cancels = np.pad(guests.cancels[booked], (0, len(blocks)), constant_values=self.day)
        cancelled = cancels < self.day
        status = np.where(np.arange(len(prop)) < len(booked), cancelled, RESERVATION_STATUSES.index("blocked"))
        # Ids count the guests who asked, so that a guest has the same id under every policy.
        number = 1_000_000 + np.concatenate([len(world.blocks) + booked, blocks.index])
        dates = world.dates.to_numpy()
        rows = {
            "reservation_id": pd.array(pa.array(number).cast(pa.large_string()), dtype="str"),
            "property_id": world.property_ids(prop),
            "booked_on": dates[day],
            "check_in": dates[check_in],
            "check_out": dates[check_in + nights],
            "amount": np.pad(self.books.amount[booked].round(2), (0, len(blocks)), constant_values=np.nan),
            "status": pd.array(RESERVATION_STATUSES, dtype="str").take(status),
            "cancelled_on": np.where(cancelled, dates[np.minimum(cancels, self.day)], np.datetime64("NaT", "us")),
            "currency": world.properties["currency"].array.take(prop),
        }
        return pd.DataFrame(rows)[RESERVATIONS.names]


class ReservationBook:
    """The bookings of the simulated guests, and the units that are left."""

    def __init__(self, guests: Guests, capacity: np.ndarray) -> None:
        """Start with no bookings, and with all of `capacity` (properties × nights) on sale to the simulated guests."""
        self.guests = guests
        self.left = capacity.copy()  # (property, night): units still on sale
        self.nightly: dict[int, np.ndarray] = {}  # the prices that each booked guest agreed to
        self.amount = np.full(len(guests.day), np.nan)  # by guest; empty for those who did not book
        self._cancelling: defaultdict[int, tuple[int, ...]] = defaultdict(tuple)

    def branch(self) -> "ReservationBook":
        """Return an independent copy, so that several policies can start from the same books."""
        other = copy(self)
        other.left, other.amount = self.left.copy(), self.amount.copy()
        other.nightly, other._cancelling = self.nightly.copy(), self._cancelling.copy()
        return other

    def trade(self, prices: np.ndarray, first_day: int, end_day: int) -> None:
        """Book each simulated guest who asks from `first_day` to before `end_day`, accepts `prices` and finds room.

        Each day's cancellations come first.
        """
        guests = self.guests
        first, end = np.searchsorted(guests.day, [first_day, end_day])
        prop, check_in, nights = guests.prop[first:end], guests.check_in[first:end], guests.nights[first:end]
        reach = slice(first_day, (check_in + nights).max(initial=first_day))
        totals = stay_totals(prices[:, reach], prop, check_in - first_day, nights)
        willing = first + np.flatnonzero(totals <= guests.limit[first:end])
        by_day = np.split(willing, np.searchsorted(guests.day[willing], np.arange(first_day + 1, end_day)))
        for day, asking in enumerate(by_day, first_day):
            for guest in self._cancelling.pop(day, ()):
                self.left[self._stay(guest)] += 1
            for guest in asking.tolist():
                stay = self._stay(guest)
                if 0 not in self.left[stay].tolist():
                    self.left[stay] -= 1
                    self.nightly[guest], self.amount[guest] = prices[stay].copy(), sum(prices[stay].tolist())
                    if (cancels := guests.cancels.item(guest)) != NEVER:
                        self._cancelling[cancels] += (guest,)

    def revenue(self, day: int) -> np.ndarray:
        """Revenue by property and night from the bookings that stand on the morning of `day`."""
        revenue = np.zeros(self.left.shape)
        for guest, prices in self.nightly.items():
            if self.guests.cancels[guest] >= day:
                revenue[self._stay(guest)] += prices
        return revenue

    def _stay(self, guest: int) -> tuple[int, slice]:
        """Return a guest's property and slice of nights, as an index into properties × nights."""
        check_in = self.guests.check_in.item(guest)
        return self.guests.prop.item(guest), slice(check_in, check_in + self.guests.nights.item(guest))
