"""Turns competitors' calendars into a market's occupancy and rate, which is the mean price within Tukey's fences.

A calendar shows booked nights and those that were never on sale alike, so the two are told apart first.
"""

import numpy as np
import pandas as pd

from nightrate.models.core.days import to_days
from nightrate.models.core.grouped import first_known, ratio
from nightrate.models.core.tables import MARKET

JUDGED_NIGHTS = 150  # a shorter calendar may truly be full
# Short stays rarely fill this many nights without a gap: soon, far ahead, and since an earlier scrape saw them open.
BLOCK_NIGHTS, FAR_BLOCK_NIGHTS, CHANGED_BLOCK_NIGHTS = 60, 21, 90
FAR_DAYS = 90

_CALENDAR = ["cluster_id", "listing_id", "observed_on"]

IQR_FENCE = 1.5
LARGEST_MIX_EFFECT = 1.1  # the factor by which a night's rate may differ because of which competitors show a price
_ON_THE_FENCE = 1e-9  # so that a price right on a fence is inside it in any unit of money
_CELLS_AT_ONCE = 4_000_000


def with_nights_on_sale(competitors: pd.DataFrame) -> pd.DataFrame:
    """Sort the calendars, drop inactive ones, and empty `available` on nights that look blocked and not booked."""
    rows = competitors.sort_values([*_CALENDAR, "stay_date"], ignore_index=True)
    if rows.empty:
        return rows
    calendar, closed = rows.groupby(_CALENDAR).ngroup().to_numpy(), rows["available"].to_numpy() == 0
    run = np.cumsum(np.diff(2 * calendar + closed, prepend=-1) != 0)
    length, last_row = np.bincount(run)[run], np.cumsum(np.bincount(calendar)) - 1
    judged = (np.bincount(calendar) >= JUDGED_NIGHTS)[calendar]
    tail = run == run[last_row][calendar]  # beyond the host's booking window
    night = to_days(rows["stay_date"])
    far = (night - to_days(rows["observed_on"]))[np.searchsorted(run, run)] >= FAR_DAYS
    cell = rows.groupby(["cluster_id", "listing_id"]).ngroup().to_numpy() * (np.ptp(night) + 1) + night
    was_open = pd.Series(~closed).groupby(cell).cummax().to_numpy()  # closing since then is how a sale looks
    limit = np.select([was_open, far], [CHANGED_BLOCK_NIGHTS, FAR_BLOCK_NIGHTS], BLOCK_NIGHTS)
    inactive = judged & (np.bincount(calendar, ~closed) == 0)[calendar]
    return rows.assign(available=rows["available"].mask(judged & closed & (tail | (length >= limit))))[~inactive]


def market_from(competitors: pd.DataFrame) -> pd.DataFrame:
    """Reduce competitors' calendars to occupancy and mean price without outliers, by cluster, night and day seen.

    Closed nights often show no price, so the mean is kept near the one with those prices imputed.
    """
    if competitors.empty:
        return MARKET.empty()
    # Sorted, so that the sums do not depend on the order of the rows.
    rows = competitors.sort_values([*MARKET.key, "listing_id"])
    listing, night, price = pd.factorize(rows["listing_id"])[0], rows["stay_date"].to_numpy(), rows["price"].to_numpy()
    rate = np.empty(len(rows))
    for seen in rows.groupby(["cluster_id", "observed_on"]).indices.values():
        row, column = (np.unique(values[seen], return_inverse=True)[1] for values in (listing, night))
        prices = np.full((row.max() + 1, column.max() + 1), np.nan)
        prices[row, column] = price[seen]
        whole = _robust_mean(with_gaps_filled(prices).T)
        rate[seen] = np.clip(_robust_mean(prices.T), whole / LARGEST_MIX_EFFECT, whole * LARGEST_MIX_EFFECT)[column]
    rows = rows.assign(occupancy=1 - rows["available"], rate=rate)
    return rows.groupby(list(MARKET.key), as_index=False).agg({"occupancy": "mean", "rate": "first"})


def with_gaps_filled(prices: np.ndarray) -> np.ndarray:
    """Impute the missing ones among listings × nights of prices, from an effect of each listing and of each night."""
    logs, known = np.log(prices), np.isfinite(prices)
    by_night = np.zeros(prices.shape[1])
    for _ in range(5):
        level = ratio(np.nansum(logs - by_night, axis=1), known.sum(axis=1))[:, None]
        by_night = ratio(np.nansum(logs - level, axis=0), known.sum(axis=0))
    return first_known(prices, np.exp(level + by_night))


def set_rates(prices: np.ndarray, prop: np.ndarray, member: np.ndarray, props: int) -> np.ndarray:
    """Average each property's competitors' prices without outliers, as `props` × the columns of `prices`.

    Row `member[i]` of `prices` is a competitor of property `prop[i]`. A property with none gets NaN.
    """
    rates = np.full((props, prices.shape[1]), np.nan)
    columns = np.flatnonzero(np.isfinite(prices).any(axis=0))
    prices, member = prices[:, columns], member[np.argsort(prop, kind="stable")]
    sizes = np.bincount(prop, minlength=props)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        for part in np.array_split(alike, len(alike) * size * len(columns) // _CELLS_AT_ONCE + 1):
            members = member[starts[part, None] + np.arange(size)]
            rates[np.ix_(part, columns)] = _robust_mean(prices[members].transpose(0, 2, 1))
    return rates


def _robust_mean(prices: np.ndarray) -> np.ndarray:
    """Return the mean within Tukey's fences along the last axis, without `np.nanquantile`'s slow loop."""
    prices = np.sort(prices)
    last = np.maximum(np.isfinite(prices).sum(axis=-1, keepdims=True) - 1, 0)

    def quantile(share: float) -> np.ndarray:
        below, above = (np.take_along_axis(prices, side(share * last).astype(int), -1) for side in (np.floor, np.ceil))
        return below + (share * last % 1) * (above - below)

    low, high = quantile(0.25), quantile(0.75)
    margin = IQR_FENCE * (high - low) + _ON_THE_FENCE * high
    inside = (prices >= low - margin) & (prices <= high + margin)
    return ratio(np.where(inside, prices, 0).sum(axis=-1), inside.sum(axis=-1))
