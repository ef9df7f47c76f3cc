"""Draws the properties' traits, and the quality that guests see in them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nightrate.models.research.simulation.scenarios import WINDOW, Scenario

_KM_PER_DEGREE = 111.0
_CITY = (38.72, -9.14)


@dataclass(frozen=True)
class SimulatedPortfolio:
    """One entry per property. Days count from the world's first day."""

    traits: pd.DataFrame
    cluster: np.ndarray
    rooms: np.ndarray
    quality: np.ndarray  # value against a typical unit of the cluster
    popularity: np.ndarray  # traffic against a typical unit
    listed: np.ndarray  # the first day on which it takes bookings
    opens: np.ndarray  # its first night


def cluster_ids(scenario: Scenario) -> list[str]:
    """Name the scenario's clusters, from "area-1" on."""
    return [f"area-{number + 1}" for number in range(scenario.clusters)]


def draw_portfolio(scenario: Scenario, live_day: int, rng: np.random.Generator) -> SimulatedPortfolio:
    """Draw the properties' sizes, ratings, places and quality."""
    count = len(scenario.rooms)
    rooms = np.array(scenario.rooms)
    cluster = np.arange(count) % scenario.clusters
    new = np.arange(count) >= count - scenario.new_listings
    bedrooms = np.where(rooms > 1, 1, rng.choice([1, 2, 3, 4], count, p=[0.42, 0.35, 0.17, 0.06]))
    rating = np.clip(5 - rng.gamma(2.5, 0.12, count), 3.5, 5).round(2)
    reviews = np.where(new, 0, np.ceil(rng.lognormal(3.6, 0.8, count)))
    north, east = rng.normal(0, 0.9, (2, count))  # km from the cluster's centre
    log_quality = (
        0.45 * np.log(bedrooms / 1.7)
        + 0.25 * (rating - 4.7)
        + 0.02 * (np.log1p(reviews) - 3.6)
        - 0.07 * (np.hypot(north, east) - 1.1)
        + rng.normal(0, scenario.hidden_quality, count)
    )
    traits = pd.DataFrame(
        {
            "property_id": [f"p{number + 1:03}" for number in range(count)],
            "cluster_id": np.array(cluster_ids(scenario))[cluster],
            "rooms": rooms,
            "bedrooms": bedrooms,
            "rating": np.where(new, np.nan, rating),
            "review_count": reviews,
            "latitude": (_CITY[0] + (north + 4 * cluster) / _KM_PER_DEGREE).round(5),
            "longitude": (_CITY[1] + (east - 3 * cluster) / _KM_PER_DEGREE / np.cos(np.radians(_CITY[0]))).round(5),
        }
    )
    # Established properties sell for a whole window before their first night, so the log starts with full books.
    listed = np.where(new, live_day - 7 * rng.integers(0, scenario.new_listing_weeks + 1, count), 0)
    popularity = rng.lognormal(0, 0.2, count)
    return SimulatedPortfolio(
        traits, cluster, rooms, np.exp(log_quality), popularity, listed, np.where(new, listed, WINDOW)
    )


def draw_blocks(
    scenario: Scenario, portfolio: SimulatedPortfolio, nights: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw owner blocks of one unit. They are made before their nights go on sale, so every policy has the same."""
    slots = nights // 14  # at most one block a fortnight, so that none overlap
    shape = (len(portfolio.rooms), slots)
    length = rng.integers(2, 9, shape)
    check_in = 14 * np.arange(slots) + rng.integers(0, 15 - length)
    made = rng.random(shape) < scenario.blocked_share * 14 / 5
    made &= check_in >= portfolio.opens[:, None]
    prop = np.nonzero(made)[0]
    day = np.maximum(check_in[made] - WINDOW, portfolio.listed[prop])
    return pd.DataFrame({"prop": prop, "day": day, "check_in": check_in[made], "nights": length[made]})
