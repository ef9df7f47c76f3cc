"""Looks up what the books, the feed and the host's calendar showed of a night on a given morning."""

import numpy as np
import pandas as pd

from nightrate.models.core.grouped import ratio, sum_rows
from nightrate.models.history.log import Log

NEIGHBOURS = 3  # a night with this many free nights on one side counts as open on that side


def booking_facts(log: Log, prop: np.ndarray, night: np.ndarray, day: np.ndarray) -> pd.DataFrame:
    """Return a row for each given property and night, with its lead time and the occupancy booked as of `day`.

    Occupancy is given for the market feed, the cluster and the property. The feed's rate and a gap flag come too.
    `feed_lead` is the lead time of the feed's last snapshot. Shares are NaN where nothing is on sale or known.
    """
    portfolio, books, column = log.portfolio, log.books, night - log.span.first
    market = portfolio.market_of[prop]
    seen = log.feed.occupancy.at(market, night, day)
    units = sum_rows(portfolio.market_of, books.on_sale, len(portfolio.markets))[market, column]
    return pd.DataFrame({"property": prop, "night": night}).assign(
        rooms=portfolio.rooms[prop],
        lead=np.maximum(night - day, 0),
        gap=books.orphan_gaps(prop, night, day),
        feed_rate=log.feed.rate.at(market, night, day)["rate"],
        feed_on_books=seen["occupancy"],
        feed_lead=night - seen["day"],
        cluster_units=units,
        cluster_on_books=ratio(books.market_sales.at(market, night, day), units),
        own_on_books=ratio(books.property_sales.at(prop, night, day), books.on_sale[prop, column]),
    )


def night_facts(log: Log, prop: np.ndarray, night: np.ndarray, day: np.ndarray) -> pd.DataFrame:
    """Return a row per given night as of `day`: occupancy so far, free nights on each side and the host's price."""
    price, set_on, overridden = log.listed_rates.hosts_own(prop, night, day)
    return booking_facts(log, prop, night, day).assign(
        free_before=_free_nights(log, prop, night, day, -1),
        free_after=_free_nights(log, prop, night, day, 1),
        host_price=price,
        host_lead=night - set_on,
        host_overrode=overridden,
    )


def _free_nights(log: Log, prop: np.ndarray, night: np.ndarray, day: np.ndarray, direction: int) -> np.ndarray:
    """Count the free nights in a row before (−1) or after (+1) each night on `day`, up to NEIGHBOURS."""
    count, free = np.full(len(prop), NEIGHBOURS, dtype=np.int8), np.arange(len(prop))
    for distance in range(1, NEIGHBOURS + 1):
        neighbour = night[free] + direction * distance
        # A night that has passed is in no stay's way. That stays cannot start then is the lead time's effect.
        taken = (log.books.units_left(prop[free], neighbour, day[free]) == 0) & (neighbour >= day[free])
        count[free[taken]] = distance - 1
        free = free[~taken]
    return count
