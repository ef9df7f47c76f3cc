"""Draws the market feed: weekly snapshots of competitors' books and rates."""

import numpy as np
import pandas as pd

from nightrate.models.research.simulation.demand import Demand, share_booking_ahead
from nightrate.models.research.simulation.portfolio import cluster_ids
from nightrate.models.research.simulation.scenarios import WINDOW, Scenario

FEED_NIGHTS = 372  # a year ahead, even when the snapshot is a week old
_RECENT_DAYS = 28  # earlier snapshots stop at the host's window, which keeps the table small
_SAMPLED_LISTINGS = 200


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
