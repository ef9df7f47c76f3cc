"""Draws the properties and their true demand: how many guests ask for each night, and what it is worth to them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from nightrate.models.research.simulation.limits import MULTIPLES, share_paying
from nightrate.models.research.simulation.scenarios import MAX_LEAD, MAX_STAY, WINDOW, Scenario

_CHECK_IN_BY_WEEKDAY = np.array([-0.3, -0.5, -0.3, 0.3, 1.0, 0.3, -0.5])
_BUSY_BY_WEEKDAY = np.array([-0.35, -0.4, -0.35, -0.05, 0.6, 0.65, -0.1])
_PEAK_DAY_OF_YEAR = 205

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
    traits = pd.DataFrame({"property_id": [f"p{number + 1:03}" for number in range(count)]}).assign(
        cluster_id=np.array(cluster_ids(scenario))[cluster],
        rooms=rooms,
        bedrooms=bedrooms,
        rating=np.where(new, np.nan, rating),
        review_count=reviews,
        latitude=(_CITY[0] + (north + 4 * cluster) / _KM_PER_DEGREE).round(5),
        longitude=(_CITY[1] + (east - 3 * cluster) / _KM_PER_DEGREE / np.cos(np.radians(_CITY[0]))).round(5),
    )
    # Established properties sell for a whole window before their first night, so the log starts with full books.
    listed = np.where(new, live_day - 7 * rng.integers(0, scenario.new_listing_weeks + 1, count), 0)
    popularity, opens = rng.lognormal(0, 0.2, count), np.where(new, listed, WINDOW)
    return SimulatedPortfolio(traits, cluster, rooms, np.exp(log_quality), popularity, listed, opens)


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


@dataclass(frozen=True)
class Demand:
    pressure: np.ndarray  # (cluster, night): the market's demand against its usual level
    market_rate: np.ndarray  # (cluster, night): what competitors ask
    arrivals: np.ndarray  # (property, night): expected guests who want to check in, at any price
    value: np.ndarray  # (property, night): an early booker's typical limit
    unpriced: np.ndarray  # (property, night): the log premium that competitors' rates miss


def share_booking_ahead(scenario: Scenario, lead: np.ndarray) -> np.ndarray:
    """Return the share of guests who look at least `lead` days ahead. A quarter of all are last-minute."""
    late_mean = 5.0
    planner_mean = (scenario.mean_lead - 0.25 * late_mean) / 0.75
    return 0.25 * np.exp(-lead / late_mean) + 0.75 * special.gammaincc(1.5, 1.5 * lead / planner_mean)


def lead_shares(scenario: Scenario) -> np.ndarray:
    """Return the chance of each lead time from 0 days."""
    shares = -np.diff(share_booking_ahead(scenario, np.arange(MAX_LEAD + 1)))
    return shares / shares.sum()


def stay_shares(scenario: Scenario) -> np.ndarray:
    """Return the chance of each stay length from 1 night, which is one plus a negative binomial."""
    extra, size = np.arange(MAX_STAY), 4
    mean = scenario.mean_stay - 1
    shares = special.binom(extra + size - 1, extra) * (mean / (mean + size)) ** extra
    return shares / shares.sum()


def late_factor(scenario: Scenario, lead: np.ndarray) -> np.ndarray:
    """Return the factor on what a guest will pay, for booking only `lead` days ahead."""
    return np.exp(scenario.late_premium * np.exp(-lead / 10))


def draw_demand(
    scenario: Scenario, portfolio: SimulatedPortfolio, dates: pd.DatetimeIndex, rng: np.random.Generator
) -> Demand:
    """Draw each night's demand from a season, weekends, events and slow random shocks."""
    clusters, nights, cluster = scenario.clusters, len(dates), portfolio.cluster
    peak = _PEAK_DAY_OF_YEAR + rng.normal(0, 10, (clusters, 1))
    angle = 2 * np.pi * (dates.day_of_year.to_numpy() - peak) / 365.25
    season = scenario.season_swing * (np.cos(angle) + 0.2 * np.cos(2 * angle))
    weekend = scenario.weekend_lift * _BUSY_BY_WEEKDAY[dates.day_of_week]
    check_in_day = scenario.weekend_lift * _CHECK_IN_BY_WEEKDAY[dates.day_of_week]
    # Events last two to four nights, and do not come back a year later.
    size = (rng.random((clusters, nights)) < scenario.events_per_year / 365) * rng.uniform(0.5, 1.3, (clusters, nights))
    length = rng.integers(2, 5, size.shape)
    events = np.max([np.roll(size * (length > night), night, axis=1) for night in range(4)], axis=0)
    shock = scenario.market_shock * _slow_noise(clusters, nights, 25, rng)
    private = scenario.private_shock * _slow_noise(len(cluster), nights, 6, rng)

    level = rng.uniform(95, 165, (clusters, 1))
    per_property = scenario.traffic / scenario.mean_stay * portfolio.rooms * portfolio.popularity
    arrivals = per_property[:, None] * np.exp((season + check_in_day + events + shock)[cluster] + private)
    # Busy nights are worth more to guests. Scarcity adds to that, so competitors' rates swing wider than values.
    value = (level * np.exp(0.25 * (season + events) + 0.3 * weekend + 0.1 * shock))[cluster] * np.exp(0.2 * private)
    host_multiple = _fair_multiple(scenario, portfolio.rooms) * np.exp(scenario.mispricing)
    return Demand(
        pressure=np.exp(season + weekend + events + shock),
        market_rate=level * np.exp(0.38 * season + 0.38 * weekend + 0.12 * events),
        arrivals=arrivals,
        value=value * (portfolio.quality / host_multiple)[:, None],
        unpriced=0.26 * events[cluster] + 0.33 * private,
    )


def _fair_multiple(scenario: Scenario, rooms: np.ndarray) -> np.ndarray:
    """Approximate each property's revenue-maximising constant price, as a multiple of a night's value to guests.

    With it, `mispricing` means the same for every shape of demand.
    """
    paying = share_paying(scenario.limit_shape, scenario.limit_spread, MULTIPLES)
    load = scenario.traffic * (1 - scenario.cancel_share) * paying
    pooling = np.sqrt(rooms)[:, None]  # many rooms turn fewer guests away at the same load
    occupancy = load / (1 + load**pooling) ** (1 / pooling)
    return MULTIPLES[np.argmax(MULTIPLES * occupancy, axis=1)] * np.exp(scenario.late_premium / 4)


def _slow_noise(rows: int, nights: int, days: int, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise of variance 1, which changes over about `days` days."""
    kernel = np.exp(-0.5 * (np.arange(-3 * days, 3 * days + 1) / days) ** 2)
    kernel /= np.linalg.norm(kernel)
    return np.array([np.convolve(row, kernel, "valid") for row in rng.normal(size=(rows, nights + 6 * days))])
