"""Counts the days for which each property has had no booking since its prices rose, from tonight's books alone."""

import numpy as np

from nightrate.models.core.days import YEAR, to_days
from nightrate.models.core.grouped import group_sum
from nightrate.models.history.log import Log

USUAL_DAYS = 180  # before the silence, which show how often bookings come
RISE = 1.02  # the arm from which an approved price is a rise
MOSTLY = 2  # cuts for each rise
# If so many days before this day a year ago had under this share of the usual bookings, a silence is no news.
OFF_SEASON_DAYS, OFF_SEASON_SHARE = 35, 0.2
# Bookings that would have come in three weeks, for a silence to mean that they have stopped. A property whose sisters
# still sell needs more, and a third of its next two months open.
FEWEST_MISSED, FEWEST_MISSED_ALONE = 1.5, 4.5
JUDGED_DAYS, OPEN_NIGHTS, OPEN_SHARE = 21, 60, 1 / 3


def days_of_silence(log: Log) -> np.ndarray:
    """Return, per property, the days since both its last booking and the first approved rise, or 0.

    The cluster's silence counts for all of its properties. It is the same whether guests stopped or the export did.
    It is 0 where prices were mostly cut, in an off season, and where coming stays lack their booking dates.
    """
    portfolio, span = log.portfolio, log.span
    first_rise, guests = _first_rises(log), log.stays[~log.stays["blocked"]]
    stays, undated = guests[guests["dated"]], guests[~guests["dated"] & (guests["check_in"] >= span.today)]
    booked = stays["booked"].to_numpy()
    a_year_ago = booked - (span.today - YEAR)

    def silence(group_of: np.ndarray, fewest: float) -> np.ndarray:
        """Return each property's days with no booking in its group since prices rose, or 0 if bookings are rare."""
        group, last = group_of[stays["property"].to_numpy()], np.zeros(group_of.max() + 1, dtype=int)
        np.maximum.at(last, group, booked)
        a_day = group_sum(group, booked > last[group] - USUAL_DAYS, len(last)) / USUAL_DAYS
        earlier, then = (group_sum(group, a_year_ago < end, len(last)) for end in (-OFF_SEASON_DAYS, 0))
        is_off_season = (earlier > 0) & (then - earlier < OFF_SEASON_SHARE * a_day * OFF_SEASON_DAYS)
        is_telling = (a_day * JUDGED_DAYS >= fewest) & ~is_off_season
        return (span.today - np.maximum(last[group_of], first_rise)) * is_telling[group_of]

    coming = slice(span.finished, span.finished + OPEN_NIGHTS)
    is_open = (log.books.on_sale[:, coming] > log.books.sold[:, coming]).mean(axis=1) >= OPEN_SHARE
    alone = silence(np.arange(len(portfolio)), FEWEST_MISSED_ALONE) * is_open
    market_of = portfolio.market_of
    is_dated = np.bincount(market_of[undated["property"].to_numpy()], minlength=len(portfolio.markets)) < FEWEST_MISSED
    return np.maximum(silence(market_of, FEWEST_MISSED), alone) * is_dated[market_of]


def _first_rises(log: Log) -> np.ndarray:
    """Return the day of each property's first approved rise. It is today if its coming nights were mostly cut."""
    size, today = len(log.portfolio), log.span.today
    approved = log.decisions[log.decisions["status"] == "approved"]
    prop, arm = log.portfolio.locate(approved["property_id"]), approved["arm"].to_numpy()
    is_rise, is_cut = (prop >= 0) & (arm > RISE), (prop >= 0) & (arm < 1 / RISE)
    first = np.full(size, today)
    np.minimum.at(first, prop[is_rise], to_days(approved["as_of"])[is_rise])
    is_coming = to_days(approved["stay_date"]) >= today
    rises, cuts = (np.bincount(prop[moved & is_coming], minlength=size) for moved in (is_rise, is_cut))
    return np.where(cuts > MOSTLY * rises, today, first)
