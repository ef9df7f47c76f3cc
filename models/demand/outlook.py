"""The time that each night has left on sale, cut into stretches, and what a path of prices would sell in them."""

import numpy as np
import pandas as pd
from scipy.special import expit

from nightrate.models.demand import terms
from nightrate.models.demand.exposures import EDGES, MIDDLES, PERIODS, period_of
from nightrate.models.demand.induction import Future, expected_sales
from nightrate.models.pricing.day_signal import MIN_ROOMS_FOR_INVENTORY, SIGNAL_FLOOR, urgency


class Outlook:
    """Arrays are nights × stretches: the remaining periods, and last of all the days for which today's price stands.

    `fitted` has the posterior's row for each night. Prices are logs over market_rate × anchor.
    """

    def __init__(self, fitted: pd.DataFrame, nights: pd.DataFrame) -> None:
        self._fitted, self._nights = fitted, nights
        lead = nights["lead"].to_numpy()
        now = np.minimum(lead + 1, fitted["stands_for"].to_numpy())
        later = np.clip((lead + 1 - now)[:, None] - EDGES[:-1], 0, np.diff(EDGES))
        self.days = np.column_stack([later, now])
        self.leads = np.column_stack([EDGES[:-1] + later / 2, lead - (now - 1) / 2])
        self.room = np.log(nights["room_to_stay"].to_numpy())[:, None]
        self.to_orphan = np.minimum(-2 * np.log(fitted["mean_stay"].to_numpy())[:, None] - self.room, 0)

        # Of the day signals, only urgency is sure to change as the night comes nearer.
        pressure = 1 - self._of_property("theta_urgency") * urgency(self.leads, nights["occupancy"].to_numpy()[:, None])
        signal = nights["day_signal"].to_numpy()[:, None] * pressure / pressure[:, -1:]
        self.baseline = np.log(np.maximum(signal, SIGNAL_FLOOR))

        self._staying = nights["units_held"].to_numpy() * (1 - _at_lead(self._by_period("cancel_held"), lead))
        self._on_sale = (nights["units_sold"] + nights["units_left"]).to_numpy()
        self.units = np.maximum(self._on_sale - self._staying, 0)

    def by_stretch(self, name: str) -> np.ndarray:
        table = self._by_period(name)[:, :PERIODS]
        return np.column_stack([table, table[np.arange(len(table)), period_of(self.leads[:, -1])]])

    def narrowing(self) -> np.ndarray:
        """How the log room to stay usually falls from today on, as the neighbours sell."""
        position = np.interp(self._nights["lead"], MIDDLES, np.arange(PERIODS))
        below, usual = np.minimum(position.astype(int), PERIODS - 2), self.by_stretch("usual_room")
        near, far = (usual[np.arange(len(usual)), below + step] for step in (0, 1))
        return np.minimum(usual - (near + (position - below) * (far - near))[:, None], 0)

    def with_todays_rate(self, rate: np.ndarray) -> np.ndarray:
        """The last stretch may reach over several periods, and takes the mean of their sales a day."""
        days = np.clip(self._nights["lead"].to_numpy()[:, None] + 1 - EDGES[:-1], 0, np.diff(EDGES)) - self.days[:, :-1]
        todays = (days * rate[:, :-1]).sum(axis=1) + (self.days[:, -1] - days.sum(axis=1)) * rate[:, -2]
        return np.column_stack([rate[:, :-1], todays / self.days[:, -1]])

    def longer_stays(self) -> np.ndarray:
        """By night, how much a sale stands in the way of longer stays: about 1 for a flat with free neighbours."""
        longer = (1 - 1 / self._fitted["mean_stay"].to_numpy()) * 1.5 * np.exp(self.room[:, 0] / 2)
        return longer / np.sqrt(np.maximum(self.units, 1))

    def future(self, rate: np.ndarray, midpoint: np.ndarray, host_view: np.ndarray) -> Future:
        """From the sales a day at the host's own price, and an early booker's midpoint."""
        midpoint = midpoint[:, None] + self._of_property("midpoint_late") * terms.lateness(self.leads)
        scale = np.exp(self._of_property("log_scale"))
        paying = expit((midpoint - self.baseline - host_view[:, None]) / scale)
        return Future(
            self.days * rate * (1 - self.by_stretch("cancel_new")) / paying, midpoint, scale[:, 0], np.ones(len(scale))
        )

    def result(
        self, future: Future, path: np.ndarray, expected: np.ndarray, doubt: float = 0
    ) -> tuple[np.ndarray, ...]:
        """Today's arm on `path`, the occupancy along the `expected` one after rules and bounds, and the sale curve.

        `doubt` is the variance of a gamma factor on the traffic, with which fewer nights sell than without.
        """
        nights = self._nights
        base, rooms = (nights["market_rate"] * nights["anchor"]).to_numpy(), nights["rooms"].to_numpy()
        low, high = (np.log(nights[bound].to_numpy() / base)[:, None] for bound in ("min_price", "max_price"))
        asked = np.clip(expected + np.log(nights["rule_factor"].to_numpy())[:, None], low, high)
        buyers = (future.guests * expit((future.midpoint - asked) / future.scale[:, None])).sum(axis=1)
        spread = np.maximum(doubt * buyers / np.maximum(self.units, 1) ** 2, 1e-12)
        damping = np.log1p(spread) / spread
        buyers = buyers * damping
        sold = np.minimum(self._staying + expected_sales(buyers, self.units), self._on_sale)
        # With enough rooms, the property's own pickup curve is a second forecast, and their mean beats this one.
        sold = np.where(rooms >= MIN_ROOMS_FOR_INVENTORY, (sold + nights["fill"].to_numpy() * self._on_sale) / 2, sold)
        guests = future.guests.sum(axis=1)
        halfway_price = base * np.exp((future.guests * future.midpoint).sum(axis=1) / np.maximum(guests, 1e-300))
        return np.exp(path[:, -1] - self.baseline[:, -1]), sold / rooms, guests * damping, halfway_price, future.scale

    def _of_property(self, name: str) -> np.ndarray:
        return self._fitted[name].to_numpy()[:, None]

    def _by_period(self, name: str) -> np.ndarray:
        return self._fitted.filter(regex=rf"^{name}_\d+$").to_numpy()


def _at_lead(by_edge: np.ndarray, lead: np.ndarray) -> np.ndarray:
    period, night = period_of(lead), np.arange(len(lead))
    share = np.minimum((lead - EDGES[period]) / np.diff(EDGES)[period], 1)
    return (1 - share) * by_edge[night, period] + share * by_edge[night, period + 1]
