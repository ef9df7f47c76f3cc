"""Keeps the simulated reservation books: who got which nights, and for how much."""

from collections import defaultdict
from copy import copy

import numpy as np

from nightrate.models.research.simulation.guests import NEVER, Guests, stay_totals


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
