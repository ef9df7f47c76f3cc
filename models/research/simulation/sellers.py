"""Simulates the sellers: the host's old rule, and the market feed's weekly snapshots of competitors' books and rates.

The old rule is market rate × own level × day signal, with some insight and some noise.
"""

import numpy as np
import pandas as pd

from nightrate.models.research.simulation.demand import Demand, SimulatedPortfolio, cluster_ids, share_booking_ahead
from nightrate.models.research.simulation.scenarios import WINDOW, Scenario

_NEUTRAL_FILL = 0.65
_NOISE_WEEKS = 4

FEED_NIGHTS = 372  # a year ahead, even when the snapshot is a week old
_RECENT_DAYS = 28  # earlier snapshots stop at the host's window, which keeps the table small
_SAMPLED_LISTINGS = 200


class Host:
    """The simulated host's pricing habits. Each θ is a column with a row per property."""

    def __init__(
        self, scenario: Scenario, portfolio: SimulatedPortfolio, demand: Demand, rng: np.random.Generator
    ) -> None:
        """Draw the host's base prices and each property's habits."""
        count, nights = demand.value.shape
        level = portfolio.quality * rng.lognormal(0, scenario.mispricing_spread, count)
        insight = np.exp(scenario.host_insight * demand.unpriced)
        self.base = demand.market_rate[portfolio.cluster] * level[:, None] * insight  # (property, night)
        # The market's final occupancy, as the host expects it: (property, night).
        self.occupancy = market_occupancy(scenario, demand.pressure)[portfolio.cluster]
        self.target = scenario.market_occupancy
        # Noise on the price: (property, period of four weeks, week of stay).
        weeks, periods = nights // 7 + 1, WINDOW // 7 // _NOISE_WEEKS + 1
        lasting, transient = rng.normal(size=(count, 1, weeks)), rng.normal(size=(count, periods, weeks))
        self.noise_factors = np.exp(scenario.host_noise * (0.8 * lasting + 0.6 * transient))
        self.theta_occ = rng.uniform(0.05, 0.3, (count, 1))
        self.theta_urgency = rng.uniform(0.03, 0.2, (count, 1))
        self.theta_gap = rng.uniform(0.85, 1.0, (count, 1))
        self.theta_inv = rng.uniform(0.05, 0.2, (count, 1)) * (portfolio.rooms[:, None] >= 4)

    def occupancy_signal(self, nights: slice) -> np.ndarray:
        """Return the host's factor on the price for the market's occupancy, as properties × nights."""
        return 1 + self.theta_occ * (self.occupancy[:, nights] - self.target)

    def prices(self, day: int, left: np.ndarray, rooms: np.ndarray) -> np.ndarray:
        """Return the host's prices, as properties × the window from `day`, given the units `left` on every night."""
        nights, lead = slice(day, day + WINDOW), np.arange(WINDOW)
        pressure = np.maximum(0, 1 - lead / 30) * (1 - self.occupancy[:, nights])
        free = left[:, day : day + WINDOW + 1] > 0
        free_before = np.column_stack([left[:, max(day - 1, 0)] > 0, free[:, :-2]])
        gap = free[:, :-1] & ~free_before & ~free[:, 1:]
        fill = 1 - left[:, nights] / rooms[:, None]
        signal = (
            self.occupancy_signal(nights)
            * (1 - self.theta_urgency * pressure)
            * np.where(gap, self.theta_gap, 1)
            * (1 + self.theta_inv * (fill - _NEUTRAL_FILL))
        )
        prop = np.arange(len(rooms))[:, None]
        period = (day // 7 + prop) // _NOISE_WEEKS % self.noise_factors.shape[1]
        noise = self.noise_factors[prop, period, (day + lead) // 7]
        return self.base[:, nights] * np.clip(signal, 0.82, 1.22) * noise


def market_occupancy(scenario: Scenario, pressure: np.ndarray) -> np.ndarray:
    """Return the occupancy once `pressure` times the usual demand has arrived."""
    load = pressure * scenario.market_occupancy / (1 - scenario.market_occupancy**2) ** 0.5
    return load / np.hypot(1, load)


def draw_feed(
    scenario: Scenario, demand: Demand, dates: pd.DatetimeIndex, live_day: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Simulate weekly noisy snapshots of each cluster's occupancy and rate by night, in order of `observed_on`."""
    days = np.arange(WINDOW, len(dates) - FEED_NIGHTS + 1, 7)
    reach = np.where(days >= live_day - _RECENT_DAYS, FEED_NIGHTS, WINDOW)
    shown = np.arange(FEED_NIGHTS) < reach[:, None, None]
    snapshot, cluster, lead = np.nonzero(np.repeat(shown, scenario.clusters, axis=1))
    night = days[snapshot] + lead

    # Part of the sampling error stays with a night from one snapshot to the next.
    pressure = (demand.pressure * rng.lognormal(0, 0.06, demand.pressure.shape))[cluster, night]
    on_books = market_occupancy(scenario, pressure * share_booking_ahead(scenario, np.arange(FEED_NIGHTS))[lead])
    return pd.DataFrame(
        {
            "cluster_id": pd.array(cluster_ids(scenario), dtype="str").take(cluster),
            "observed_on": dates[days[snapshot]],
            "stay_date": dates[night],
            "occupancy": rng.binomial(_SAMPLED_LISTINGS, on_books) / _SAMPLED_LISTINGS,
            "rate": (demand.market_rate[cluster, night] * rng.lognormal(0, 0.01, len(night))).round(2),
        }
    )
