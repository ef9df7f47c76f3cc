"""Counts the days for which each property has had no booking since its prices rose, from tonight's books alone."""

import numpy as np

from nightrate.models.core.days import YEAR, to_days
from nightrate.models.core.grouped import group_mean, group_sum
from nightrate.models.history.log import Log

USUAL_DAYS = 180  # before the silence, which show how often bookings come
RISE = 1.02  # the arm from which an approved price is a rise
MOSTLY = 5  # cuts for each rise
# If so many days before this day a year ago had under this share of the usual bookings, a silence is no news.
OFF_SEASON_DAYS, OFF_SEASON_SHARE = 35, 0.2
# Bookings that would have come in three weeks, for a silence to mean that they have stopped. A property whose sisters
# still sell needs more, and a third of its next two months open.
FEWEST_MISSED, FEWEST_MISSED_ALONE = 1.5, 4.5
PROVEN_DAYS, FEWEST_MISSED_PROVEN = 60, 3  # so does a cluster that still sold this long after its rise
JUDGED_DAYS, OPEN_NIGHTS, OPEN_SHARE, OPEN_SHARE_ALONE = 21, 60, 0.05, 1 / 3
UNDATED_SHARE = 1 / 3  # of a cluster's coming stays, beyond which its last booking is unknown


def days_of_silence(log: Log) -> np.ndarray:
    """Return, per property, the days since both its last booking and the first approved rise, or 0.

    The cluster's silence counts for all of its properties. It is the same whether guests stopped or the export did.
    It is 0 where prices were mostly cut, in an off season, when sold out, and where many coming stays are undated.
    """
    portfolio, span = log.portfolio, log.span
    first_rise, guests = _first_rises(log), log.stays[~log.stays["blocked"]]
    stays, market_of = guests[guests["dated"]], portfolio.market_of
    booked, since = stays["booked"].to_numpy(), span.today - YEAR - OFF_SEASON_DAYS

    def silence(group_of: np.ndarray, fewest: float) -> np.ndarray:
        """Return each property's days with no booking in its group since prices rose, or 0 if bookings are rare."""
        group, last = group_of[stays["property"].to_numpy()], np.zeros(group_of.max() + 1, dtype=int)
        np.maximum.at(last, group, booked)
        a_day = group_sum(group, booked > last[group] - USUAL_DAYS, len(last)) / USUAL_DAYS
        was_open = group_sum(group, stays["check_in"].to_numpy() < since, len(last)) > 0
        then = group_sum(group, (booked >= since) & (booked < since + OFF_SEASON_DAYS), len(last))
        is_off_season = was_open & (then < OFF_SEASON_SHARE * a_day * OFF_SEASON_DAYS)
        needed = np.where(last[group_of] > first_rise + PROVEN_DAYS, max(fewest, FEWEST_MISSED_PROVEN), fewest)
        is_telling = (a_day[group_of] * JUDGED_DAYS >= needed) & ~is_off_season[group_of]
        return (span.today - np.maximum(last[group_of], first_rise)) * is_telling

    near, markets = slice(span.finished, span.finished + OPEN_NIGHTS), len(portfolio.markets)
    still_open = (log.books.on_sale[:, near] > log.books.sold[:, near]).mean(axis=1)
    alone = silence(np.arange(len(portfolio)), FEWEST_MISSED_ALONE) * (still_open >= OPEN_SHARE_ALONE)
    together = silence(market_of, FEWEST_MISSED) * (group_mean(market_of, still_open, markets) >= OPEN_SHARE)[market_of]
    coming = guests[guests["check_in"] >= span.today]
    undated = group_mean(market_of[coming["property"].to_numpy()], (~coming["dated"]).to_numpy(float), markets)
    return np.maximum(together, alone) * ~(undated[market_of] > UNDATED_SHARE)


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
