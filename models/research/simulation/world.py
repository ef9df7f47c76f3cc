"""Draws everything about a simulated market that prices cannot change."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nightrate.models.core.tables import DTYPES, PROPERTIES, Table
from nightrate.models.research.simulation.demand import (
    Demand,
    SimulatedPortfolio,
    draw_blocks,
    draw_demand,
    draw_portfolio,
)
from nightrate.models.research.simulation.guests import Guests, draw_guests
from nightrate.models.research.simulation.scenarios import MAX_LIVE_WEEKS, WINDOW, Scenario
from nightrate.models.research.simulation.sellers import FEED_NIGHTS, Host, draw_feed

LIVE_START = pd.Timestamp("2025-04-07")
CURRENCY = "EUR"


@dataclass(frozen=True)
class World:
    """Days and nights are positions in `dates`, and properties are rows of `properties`."""

    scenario: Scenario
    seed: int
    dates: pd.DatetimeIndex
    live_day: int  # the first day after the history
    portfolio: SimulatedPortfolio
    demand: Demand
    host: Host
    guests: Guests
    blocks: pd.DataFrame
    properties: pd.DataFrame
    feed: pd.DataFrame

    @classmethod
    def create(cls, scenario: Scenario, seed: int, live_start: pd.Timestamp = LIVE_START) -> "World":
        """Simulate properties, demand, a host, guests and market data from a seed, with history up to `live_start`."""
        live_day = WINDOW + 7 * scenario.history_weeks
        first = live_start.normalize() - pd.Timedelta(days=live_day)
        dates = pd.date_range(first, periods=live_day + 7 * MAX_LIVE_WEEKS + FEED_NIGHTS, unit="us")
        rngs = iter(np.random.default_rng(seed).spawn(6))
        portfolio = draw_portfolio(scenario, live_day, next(rngs))
        demand = draw_demand(scenario, portfolio, dates, next(rngs))
        host = Host(scenario, portfolio, demand, next(rngs))
        guests = draw_guests(scenario, portfolio, demand, next(rngs))
        blocks = draw_blocks(scenario, portfolio, len(dates), next(rngs))
        feed = draw_feed(scenario, demand, dates, live_day, next(rngs))
        base = np.median(host.base, axis=1).round()
        properties = portfolio.traits.assign(
            currency=CURRENCY, base_price=base, min_price=(0.4 * base).round(), max_price=3 * base
        )
        properties = typed(PROPERTIES, properties)
        return cls(scenario, seed, dates, live_day, portfolio, demand, host, guests, blocks, properties, feed)

    def day_of(self, date: pd.Timestamp) -> int:
        """Return a date's position in `dates`."""
        return (date - self.dates[0]).days

    def positions(self, property_ids: pd.Series, dates: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """Convert property ids and dates to indices into properties × nights. An unknown property gets -1."""
        prop = pd.Index(self.properties["property_id"]).get_indexer(property_ids)
        return prop, (dates.to_numpy() - self.dates[0].to_datetime64()) // np.timedelta64(1, "D")

    def property_ids(self, prop: np.ndarray) -> pd.api.extensions.ExtensionArray:
        """Return the id of each property number."""
        return self.properties["property_id"].array.take(prop)

    def by_night(self, day: int, **columns: np.ndarray) -> pd.DataFrame:
        """Return a row per property and night, from arrays of properties × nights that start at `day`."""
        prop, lead = np.indices(next(iter(columns.values())).shape).reshape(2, -1)
        keys = {"property_id": self.property_ids(prop), "stay_date": self.dates[day + lead]}
        return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})

    def listable(self, prices: np.ndarray) -> np.ndarray:
        """Round prices of properties × nights to whole units, within each property's bounds."""
        low, high = (self.properties[bound].to_numpy()[:, None] for bound in ("min_price", "max_price"))
        return np.clip(prices, low, high).round()

    def gate_draws(self, day: int) -> np.ndarray:
        """Draw the uniforms that decide which prices the host accepts, as properties × lead times.

        They depend on the seed and the day alone.
        """
        return np.random.default_rng([self.seed, day]).random((len(self.properties), WINDOW))


def typed(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """Return `rows` with exactly the table's columns and types. Missing columns are empty."""
    types = {column.name: DTYPES[column.kind] for column in table.columns}
    return pd.DataFrame({name: pd.Series(rows.get(name), index=rows.index, dtype=kind) for name, kind in types.items()})
