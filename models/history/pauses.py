"""Finds long periods in which a busy property had no guest and no block, as during building work."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.days import YEAR
from nightrate.models.core.grouped import ratio, sum_rows
from nightrate.models.history.portfolio import Portfolio, Span

SHORTEST_PAUSE = 42  # nights
FLANK_NIGHTS = 56  # on each side, which show how busy the property was around the pause
FEWEST_MISSING_STAYS = 9  # a Poisson count with this mean is zero once in 8,000 times


class Pause(NamedTuple):
    prop: int
    first: int
    end: int  # the first night that was sold again


def find_pauses(
    stays: pd.DataFrame, portfolio: Portfolio, span: Span, sold: np.ndarray, on_sale: np.ndarray
) -> list[Pause]:
    """Find runs of unsold nights that chance cannot explain. `sold` and `on_sale` are properties × nights.

    The usual occupancy is the lowest of three: the weeks around the run, the same dates in other years, and the sister
    properties during the run. So a low season is no pause.
    """
    prop, column = np.nonzero(sold)
    gaps = np.flatnonzero((np.diff(column) > SHORTEST_PAUSE) & (np.diff(prop) == 0) & (column[:-1] < span.finished))
    if not len(gaps):
        return []
    on_sale, sold = on_sale[:, : span.finished], (sold * (on_sale > 0))[:, : span.finished]
    guests = stays[~stays["blocked"] & ~stays["cancelled"]]
    usual_stay = (guests["check_out"] - guests["check_in"]).clip(upper=14).groupby(guests["property"]).mean()
    market_sold, market_on_sale = (sum_rows(portfolio.market_of, a, len(portfolio.markets)) for a in (sold, on_sale))
    pauses = []
    for own, first, end in zip(prop[gaps], column[gaps] + 1, np.minimum(column[gaps + 1], span.finished), strict=True):
        run, market = np.arange(first, end), portfolio.market_of[own]
        other_years = (run + YEAR * np.array([[-3], [-2], [-1], [1], [2], [3]])).ravel()
        flanks = (np.arange(first - FLANK_NIGHTS, first), np.arange(end, end + FLANK_NIGHTS))
        shares = [_share(sold[own], on_sale[own], nights) for nights in (*flanks, other_years)]
        shares.append(_share(market_sold[market] - sold[own], market_on_sale[market] - on_sale[own], run))
        missing = np.nanmin([*shares, 1]) * on_sale[own, run].sum() / usual_stay[own]
        if len(run) >= SHORTEST_PAUSE and missing >= FEWEST_MISSING_STAYS and not np.isnan(shares).all():
            pauses.append(Pause(int(own), int(first + span.first), int(end + span.first)))
    return pauses


def _share(sold: np.ndarray, on_sale: np.ndarray, columns: np.ndarray) -> float:
    """Return the share sold of these nights, or NaN if under three weeks of them were on sale."""
    columns = columns[(columns >= 0) & (columns < len(sold))]
    enough = np.count_nonzero(on_sale[columns]) >= SHORTEST_PAUSE / 2
    return float(ratio(sold[columns].sum(), on_sale[columns].sum() * enough))
