"""Counts the days for which each property has had no booking since its prices rose, from tonight's books alone."""

import numpy as np

from nightrate.models.core.days import to_days
from nightrate.models.core.grouped import group_sum
from nightrate.models.history.log import Log

USUAL_DAYS = 180  # before the silence, which show how often bookings come
RISE = 1.02  # the arm from which an approved price is a rise
# Bookings that would have come in three weeks, for a silence to mean that they have stopped. A property whose sisters
# still sell needs more, and a third of its next two months open.
FEWEST_MISSED, FEWEST_MISSED_ALONE = 1.5, 4.5
JUDGED_DAYS, OPEN_NIGHTS, OPEN_SHARE = 21, 60, 1 / 3


def days_of_silence(log: Log) -> np.ndarray:
    """Return, per property, the days since both its last booking and the first approved rise, or 0.

    The cluster's silence counts for all of its properties. It is the same whether guests stopped or the export did.
    """
    portfolio, span, decisions = log.portfolio, log.span, log.decisions
    rises = decisions[(decisions["status"] == "approved") & (decisions["arm"] > RISE)]
    prop, first_rise = portfolio.locate(rises["property_id"]), np.full(len(portfolio), span.today)
    np.minimum.at(first_rise, prop[prop >= 0], to_days(rises["as_of"])[prop >= 0])
    stays = log.stays[~log.stays["blocked"] & log.stays["dated"]]
    booked = stays["booked"].to_numpy()

    def silence(group_of: np.ndarray, fewest: float) -> np.ndarray:
        """Return each property's days with no booking in its group since prices rose, or 0 if bookings are rare."""
        group, last = group_of[stays["property"].to_numpy()], np.zeros(group_of.max() + 1, dtype=int)
        np.maximum.at(last, group, booked)
        a_day = group_sum(group, booked > last[group] - USUAL_DAYS, len(last)) / USUAL_DAYS
        return (span.today - np.maximum(last[group_of], first_rise)) * (a_day * JUDGED_DAYS >= fewest)[group_of]

    coming = slice(span.finished, span.finished + OPEN_NIGHTS)
    is_open = (log.books.on_sale[:, coming] > log.books.sold[:, coming]).mean(axis=1) >= OPEN_SHARE
    alone = silence(np.arange(len(portfolio)), FEWEST_MISSED_ALONE) * is_open
    return np.maximum(silence(portfolio.market_of, FEWEST_MISSED), alone)
