"""What guests are paying now, against a market rate that was fitted to every stay of the last years."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from nightrate.models.core.days import YEAR, nights_of
from nightrate.models.core.grouped import group_sum, sum_rows
from nightrate.models.history.log import Log

# Further out than the last edge, many stays are at contract rates, which are no guide for the public price.
LEAD_EDGES = np.array([0, 3, 8, 18, 35, 90])
LEAD_PRIOR_STAYS = 10
RECENT_DAYS, NEARBY_NIGHTS = 14, 8  # over which a booking's weight fades, in time and along the calendar
MARKET_PRIOR_STAYS, PROPERTY_PRIOR_STAYS = 4, 8
REACH = 0.6  # in log price

_LEADS = (LEAD_EDGES[:-1] + LEAD_EDGES[1:] - 1) / 2


class GoingRate(NamedTuple):
    """Logs over the fitted rate. Both are zero where other hosts' prices give the market rate."""

    by_lead: np.ndarray  # properties × bands of lead time: what θ's urgency does not explain
    recent: np.ndarray  # properties × nights from today: what the latest bookings add to that
    today: int

    def at(self, prop: np.ndarray, night: np.ndarray, day: np.ndarray) -> np.ndarray:
        """The factor on that morning. Of earlier mornings, only the lead time's part is kept."""
        recent = self.recent[prop, np.maximum(night - self.today, 0)] * (day >= self.today - 1)
        return np.exp(_at_lead(self.by_lead, prop, night - day) + recent)


def going_rate(log: Log, stays: pd.DataFrame) -> GoingRate:
    """Kernel means of the residuals, shrunk to zero (Nadaraya, 1964).

    `stays` have `property`, `night` (the first), `nights`, `booked`, and `residual`, the log of paid over fitted.
    """
    market_of, markets, span = log.portfolio.market_of, len(log.portfolio.markets), log.span
    stays = stays[
        ~log.feed.gives_rates[market_of[stays["property"].to_numpy()]] & (stays["booked"] > span.today - YEAR)
    ]
    prop, first, nights, booked = (stays[name].to_numpy() for name in ("property", "night", "nights", "booked"))
    residual, lead = np.clip(stays["residual"].to_numpy(), -REACH, REACH), first - booked
    near, bands = (lead < LEAD_EDGES[-1]) * 1.0, len(_LEADS)
    cell = market_of[prop] * bands + np.clip(np.searchsorted(LEAD_EDGES, lead, side="right") - 1, 0, bands - 1)
    total, count = (group_sum(cell, values, markets * bands) for values in (near * residual, near))
    by_lead = (total / (count + LEAD_PRIOR_STAYS)).reshape(markets, bands)[market_of]

    residual = residual - _at_lead(by_lead, prop, lead)
    stay, night = nights_of(np.maximum(first, span.today - 3 * NEARBY_NIGHTS), first + nights)
    width = span.end - span.today + 3 * NEARBY_NIGHTS
    cell, weight = prop[stay] * width + night - (span.end - width), np.exp((booked - span.today) / RECENT_DAYS) / nights
    total, count = (
        gaussian_filter1d(
            group_sum(cell, values[stay], len(market_of) * width).reshape(-1, width), NEARBY_NIGHTS, mode="constant"
        )
        * (NEARBY_NIGHTS * np.sqrt(2 * np.pi))
        for values in (weight * residual, weight)
    )
    market = (sum_rows(market_of, total, markets) / (sum_rows(market_of, count, markets) + MARKET_PRIOR_STAYS))[
        market_of
    ]
    recent = (total + PROPERTY_PRIOR_STAYS * market) / (count + PROPERTY_PRIOR_STAYS)
    return GoingRate(by_lead, recent[:, 3 * NEARBY_NIGHTS :], span.today)


def _at_lead(by_lead: np.ndarray, prop: np.ndarray, lead: np.ndarray) -> np.ndarray:
    position = np.interp(lead, _LEADS, np.arange(len(_LEADS)))
    below = np.minimum(position.astype(int), len(_LEADS) - 2)
    return (below + 1 - position) * by_lead[prop, below] + (position - below) * by_lead[prop, below + 1]
