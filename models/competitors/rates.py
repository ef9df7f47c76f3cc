"""Turns competitors' prices into a market's rate, which is their mean within Tukey's fences."""

import numpy as np
import pandas as pd

from nightrate.models.core.grouped import ratio
from nightrate.models.core.tables import MARKET

IQR_FENCE = 1.5
_ON_THE_FENCE = 1e-9  # so that a price right on a fence is inside it in any unit of money
_CELLS_AT_ONCE = 4_000_000


def market_from(competitors: pd.DataFrame) -> pd.DataFrame:
    """Reduce competitors' calendars to occupancy and mean price without outliers, by cluster, night and day seen."""
    if competitors.empty:
        return MARKET.empty()
    # Sorted, so that the sums do not depend on the order of the rows.
    rows = competitors.sort_values([*MARKET.key, "listing_id"])
    nights = rows.groupby(list(MARKET.key))
    low, high = (nights["price"].transform("quantile", q).to_numpy() for q in (0.25, 0.75))
    inside = _within_tukey_fences(rows["price"].to_numpy(), low, high)
    rows = rows.assign(occupancy=1 - rows["available"], rate=rows["price"].where(inside))
    return rows.groupby(list(MARKET.key), as_index=False)[["occupancy", "rate"]].mean()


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

    inside = _within_tukey_fences(prices, quantile(0.25), quantile(0.75))
    return ratio(np.where(inside, prices, 0).sum(axis=-1), inside.sum(axis=-1))


def _within_tukey_fences(prices: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    margin = IQR_FENCE * (high - low) + _ON_THE_FENCE * high
    return (prices >= low - margin) & (prices <= high + margin)
