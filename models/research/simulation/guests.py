"""Draws every guest who will ever ask, before any price is set, and keeps the books of who got which nights."""

from collections import defaultdict
from copy import copy
from dataclasses import dataclass

import numpy as np

from nightrate.models.research.simulation.demand import Demand, late_factor, lead_shares, stay_shares
from nightrate.models.research.simulation.portfolio import SimulatedPortfolio
from nightrate.models.research.simulation.scenarios import MAX_LEAD, MAX_STAY, Scenario, draw_limits

NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Guests:
    """One entry per guest, in order of arrival."""

    day: np.ndarray
    prop: np.ndarray
    check_in: np.ndarray
    nights: np.ndarray
    limit: np.ndarray  # for the whole stay
    cancels: np.ndarray  # the day on which a booking would be cancelled, or NEVER


def stay_totals(nightly: np.ndarray, prop: np.ndarray, check_in: np.ndarray, nights: np.ndarray) -> np.ndarray:
    """Sum an array of properties × nights over each stay."""
    running = np.zeros((nightly.shape[0], nightly.shape[1] + 1))
    np.cumsum(nightly, axis=1, out=running[:, 1:])
    return running[prop, check_in + nights] - running[prop, check_in]


def draw_guests(scenario: Scenario, portfolio: SimulatedPortfolio, demand: Demand, rng: np.random.Generator) -> Guests:
    """Draw every guest who will look at a property, in order of arrival, with a stay and the most they would pay."""
    counts = rng.poisson(demand.arrivals[:, :-MAX_STAY])
    prop, check_in = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    day = check_in - rng.choice(MAX_LEAD, len(prop), p=lead_shares(scenario))
    on_sale = np.flatnonzero((day >= portfolio.listed[prop]) & (check_in >= portfolio.opens[prop]))
    order = on_sale[np.argsort(day[on_sale] + rng.random(len(on_sale)))]
    prop, check_in, day = prop[order], check_in[order], day[order]

    count, lead = len(day), check_in - day
    nights = 1 + rng.choice(MAX_STAY, count, p=stay_shares(scenario))
    multiple = draw_limits(scenario.limit_shape, scenario.limit_spread, count, rng) * late_factor(scenario, lead)
    limit = stay_totals(demand.value, prop, check_in, nights) * multiple
    cancelling = rng.random(count) < cancel_chance(scenario, lead)
    cancels = np.where(cancelling, day + 1 + (rng.random(count) * lead).astype(int), NEVER)
    return Guests(day, prop, check_in, nights, limit, cancels)


def cancel_chance(scenario: Scenario, lead: np.ndarray) -> np.ndarray:
    """Return the chance of cancelling by lead time. It is 0 on the day, and `cancel_share` over all guests."""
    usual = lead_shares(scenario) @ -np.expm1(-np.arange(MAX_LEAD) / 20)
    return scenario.cancel_share * -np.expm1(-lead / 20) / usual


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
        """Serve the days from `first_day` to before `end_day` at fixed prices. Each day's cancellations come first."""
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
                    self._book(guest, prices[stay].copy())

    def revenue(self, day: int) -> np.ndarray:
        """Revenue by property and night from the bookings that stand on the morning of `day`."""
        revenue = np.zeros(self.left.shape)
        for guest, prices in self.nightly.items():
            if self.guests.cancels[guest] >= day:
                revenue[self._stay(guest)] += prices
        return revenue

    def _book(self, guest: int, prices: np.ndarray) -> None:
        """Book a guest's stay at these nightly prices, and schedule its cancellation if there will be one."""
        self.left[self._stay(guest)] -= 1
        self.nightly[guest] = prices
        self.amount[guest] = sum(prices.tolist())
        if (day := self.guests.cancels.item(guest)) != NEVER:
            self._cancelling[day] += (guest,)

    def _stay(self, guest: int) -> tuple[int, slice]:
        """Return a guest's property and slice of nights, as an index into properties × nights."""
        check_in = self.guests.check_in.item(guest)
        return self.guests.prop.item(guest), slice(check_in, check_in + self.guests.nights.item(guest))
