"""Projects the market's and the property's occupancy to the night itself, for the day signals."""

import numpy as np
import pandas as pd

from nightrate.models.calibration import pickup
from nightrate.models.calibration.day_signal import MIN_ROOMS_FOR_INVENTORY, THETA
from nightrate.models.core.curves import Curves
from nightrate.models.core.grouped import first_known, ratio, sum_rows
from nightrate.models.history.log import Log

HALF_TRUST_UNITS = 6  # with few units, the cluster's pace is mostly the night's own outcome
TARGET_NIGHTS = 60


def fit_occupancy(log: Log) -> Curves:
    """Fit the pickup curves of the feed, of each cluster and of each property with enough rooms.

    `recent_occupancy` is the market's median final occupancy over the last 60 nights.
    """
    portfolio, span, books, feed = log.portfolio, log.span, log.books, log.feed
    market_of, markets = portfolio.market_of, np.arange(len(portfolio.markets))
    sold, on_sale = (sum_rows(market_of, units, len(markets)) for units in (books.sold, books.on_sale))
    market, night, day, occupancy = (feed.snapshots[c].to_numpy() for c in ("market", "night", "day", "occupancy"))
    fed = pickup.from_snapshots(span, feed.final_occupancy, market, night, night - day, occupancy)
    cluster = pickup.from_sales(span, books.market_sales, markets, sold, on_sale)
    # Small properties share a last series with nothing on sale, whose forecast is NaN.
    large = portfolio.rooms >= MIN_ROOMS_FOR_INVENTORY
    rows = np.r_[np.flatnonzero(large), 0]
    own_on_sale = books.on_sale[rows] * (np.arange(len(rows)) < large.sum())[:, None]
    own = pickup.from_sales(span, books.property_sales, rows, books.sold[rows], own_on_sale)

    # Where the feed has gaps, the own pace moves around the feed's level, so that prices do not step at its edge.
    level = first_known(fed.mean, cluster.mean, THETA["theta_target"].default)
    recent = slice(max(span.finished - TARGET_NIGHTS, 0), span.finished)
    fed_median, own_median = (
        pd.DataFrame(final[:, recent]).median(axis=1).to_numpy()
        for final in (feed.final_occupancy, ratio(sold, on_sale))
    )
    own_median = level + _trust(on_sale[:, recent].mean(axis=1)) * (own_median - cluster.mean)
    ids = pd.Index(portfolio.properties["property_id"])
    levels = {"occupancy_level": level, "recent_occupancy": first_known(fed_median, own_median, level)}
    return (
        Curves(ids, {name: values[market_of] for name, values in levels.items()})
        | fed.curves("feed", ids, market_of)
        | cluster.curves("cluster", ids, market_of)
        | own.curves("own", ids, np.where(large, np.cumsum(large) - 1, large.sum()))
    )


def with_occupancy(curves: Curves, facts: pd.DataFrame) -> pd.DataFrame:
    """Add to rows of `booking_facts` the market's expected final `occupancy`, and the property's own, `fill`."""
    prop, night, lead = (facts[name].to_numpy() for name in ("property", "night", "lead"))

    def projected(series: str, rows: np.ndarray, lead: np.ndarray) -> np.ndarray:
        """Forecast these rows' final occupancy by the "feed", "cluster" or "own" pickup curve. Others get NaN."""
        final = np.full(len(facts), np.nan)
        on_books = facts[f"{series}_on_books"].to_numpy()[rows]
        final[rows] = pickup.project(curves, series, prop[rows], night[rows], lead[rows], on_books)
        return final

    fed = facts["feed_on_books"].notna().to_numpy()
    departure = np.nan_to_num(projected("cluster", ~fed, lead) - curves["cluster_occupancy"][prop])
    own_pace = np.clip(curves["occupancy_level"][prop] + _trust(facts["cluster_units"].to_numpy()) * departure, 0, 1)
    fill = projected("own", facts["rooms"].to_numpy() >= MIN_ROOMS_FOR_INVENTORY, lead)
    return facts.assign(
        occupancy=first_known(projected("feed", fed, facts["feed_lead"].to_numpy()), own_pace),
        fill=first_known(fill, THETA["theta_fill"].default),
    )


def _trust(units: np.ndarray) -> np.ndarray:
    """Return the weight, from 0 to 1, that the booking pace of a cluster with so many units deserves."""
    return units / (units + HALF_TRUST_UNITS)
