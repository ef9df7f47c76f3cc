"""Lists the nights to price with this morning's facts: the books, the feed, the prices in force and the bounds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.days import MONTH, nights_of
from nightrate.models.core.rule import Rule
from nightrate.models.history.books import GROUP_KEY
from nightrate.models.history.log import Log
from nightrate.models.history.night_facts import NEIGHBOURS, night_facts
from nightrate.models.rules.coverage import gap_lengths, sold_shares
from nightrate.models.trust.silence import days_of_silence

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


def nights_to_price(
    calibration: Calibration,
    horizon: int,
    zone_lag: pd.Series | None = None,
    *,
    only: np.ndarray | None = None,
    rules: Sequence[Rule] = (),
) -> pd.DataFrame:
    """Return a row per property and coming night with the unfitted facts that pricing needs, such as its bookings.

    Any model version can price them, since none of them was learned.

    `zone_lag` has, by id, the days by which a property's own date trails the log's.
    """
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
    rows = night_facts(log, prop, night, today)
    unsold = portfolio.rooms[:, None].astype(np.int32) - books.blocked - books.sold
    units_left = unsold[prop, column]
    # A taken night returns to sale together with the rest of its stay, so it is not priced as an orphan.
    rows.loc[units_left <= 0, ["free_before", "free_after"]] = NEIGHBOURS
    beyond_feed = _beyond_feed(log)[portfolio.market_of[prop], column]
    standing, decided = log.listed_rates.in_force(prop, night, today), log.listed_rates.decided(prop, night, today)
    approved = decided["base"] * decided["day_signal"] * decided["arm"]
    host_sets_level = ~np.isnan(portfolio.column("anchor")) | (portfolio.column("pin_base_price") == 1)
    return rows.assign(
        **portfolio.properties[_OF_THE_PROPERTY].take(prop).reset_index(drop=True),
        feed_rate=np.where(beyond_feed, np.nan, calibration.rates.when_priced(rows)),  # or the competitors'
        beyond_feed=beyond_feed,
        cluster_bookings=_separate_bookings(log, mornings.min())[portfolio.market_of[prop], column],
        units_held=books.property_sales.at(prop, night, span.today),  # with any overbooking
        units_sold=books.sold[prop, column],
        units_left=units_left,
        gap_nights=gap_lengths((unsold > 0) & (span.nights >= mornings[:, None]))[prop, column],
        price_in_force=np.where(standing.overridden, np.nan, standing.price),
        own_price=np.where(standing.overridden, standing.price, np.nan),
        approved_price=np.where((decided["approved"] == 1) & (approved > 0), approved, np.nan),  # before rules
        approved_arm=np.log(np.where(approved > 0, decided["arm"], np.nan)),
        days_undecided=today - np.max(log.listed_rates.decision_days, initial=0),
        approved_anchor=np.where(host_sets_level[prop], decided["anchor"], np.nan),
        silence=days_of_silence(log)[prop],
        **sold_shares(log, rows, rules),
    )


def _separate_bookings(log: Log, first: int) -> np.ndarray:
    """Count, as markets × nights, the standing bookings that show the pace of each night from `first` on.

    A group's rooms count once. Monthly stays show nothing of one night, and nor do stays without a booking date.
    """
    stays, span, market_of = log.stays, log.span, log.portfolio.market_of
    stays = stays[(stays["check_out"] > first) & (stays["check_out"] - stays["check_in"] < MONTH)]
    stays = stays[stays["dated"] & ~stays["blocked"] & ~stays["cancelled"]].drop_duplicates(GROUP_KEY)
    stay, night = nights_of(*(stays[end].to_numpy().clip(span.first, span.end) for end in ("check_in", "check_out")))
    cell = market_of[stays["property"].to_numpy()[stay]] * len(span) + night - span.first
    return np.bincount(cell, minlength=len(log.portfolio.markets) * len(span)).reshape(-1, len(span))


def _beyond_feed(log: Log) -> np.ndarray:
    """Flag, as markets × nights, where neither the feed nor competitors give a rate."""
    feed = log.feed
    return np.isnan(feed.latest_rate) & np.isnan(feed.scrape.rates[: len(feed.latest_rate)])
