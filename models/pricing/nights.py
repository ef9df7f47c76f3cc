"""The nights to price, as they stand this morning."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.events import LEAST_PREMIUM
from nightrate.models.calibration.fit import Calibration
from nightrate.models.demand.context import Context
from nightrate.models.demand.fit import night_demand
from nightrate.models.history.log import Log
from nightrate.models.pricing.rules.coverage import gap_lengths

_OF_THE_PROPERTY = [
    "property_id",
    "cluster_id",
    "currency",
    "min_price",
    "max_price",
    "minimum_nights",
    "tags",
    "cost_per_night",
    "cost_per_stay",
]
_CONDITIONS = [
    "property",
    "night",
    "rooms",
    "lead",
    "gap",
    "occupancy",
    "fill",
    "market_rate",
    "rate_level",
    "room_to_stay",
    "host_view",
]


def nights_to_price(
    calibration: Calibration,
    horizon: int,
    zone_lag: pd.Series | None = None,
    *,
    only: np.ndarray | None = None,
    with_demand: bool = True,
) -> pd.DataFrame:
    """A row per property and night. `zone_lag` has, by id, the days by which a property's own date trails the log's."""
    log = calibration.log
    portfolio, books, span = log.portfolio, log.books, log.span
    mornings = np.full(len(portfolio), span.today)
    if zone_lag is not None:
        mornings -= zone_lag.reindex(portfolio.properties["property_id"], fill_value=0).to_numpy()
    props = np.arange(len(portfolio)) if only is None else only
    prop = np.repeat(props, horizon)
    today = mornings[prop]
    night = today + np.tile(np.arange(horizon), len(props))
    column = night - span.first
    context = Context(calibration)
    conditions = context.of(prop, night, today)
    unsold = portfolio.rooms[:, None].astype(np.int32) - books.blocked - books.sold
    units_left = unsold[prop, column]
    # A taken night returns to sale together with the rest of its stay, so it is not priced as an orphan.
    conditions["room_to_stay"] = conditions["room_to_stay"].where(units_left > 0, 1.0)
    rates, market = calibration.rates, portfolio.market_of[prop]
    premium = rates.events[market, column]
    standing = log.listed_rates.at(prop, night, today)
    return conditions[_CONDITIONS].assign(
        **portfolio.properties[_OF_THE_PROPERTY].take(prop).reset_index(drop=True),
        **(night_demand(context, conditions) if with_demand else {}),
        units_held=books.property_sales.at(prop, night, today),  # with any overbooking
        units_sold=books.sold[prop, column],
        units_left=units_left,
        gap_nights=gap_lengths((unsold > 0) & (span.nights >= mornings[:, None]))[prop, column],
        price_in_force=np.where(standing.overridden, np.nan, standing.price),
        own_price=np.where(standing.overridden, standing.price, np.nan),
        event_factor=np.exp(premium),
        event_name=pd.Series(
            np.where(np.abs(premium) > LEAST_PREMIUM, rates.event_names[market, column], None), dtype="str"
        ),
        beyond_feed=_beyond_feed(log)[market, column],
    )


def _beyond_feed(log: Log) -> np.ndarray:
    """Markets × nights: whether neither the feed nor competitors give a rate."""
    feed = log.feed
    return np.isnan(feed.latest_rate) & np.isnan(feed.scrape.rates[: len(feed.latest_rate)])
