"""Compares each property's reference prices, which are separate estimates of what a night there is worth.

They are columns of `levels`, a frame with a row per property. `paid`, `base_price` and `listed` are its own. `peers`
and `market` are its neighbours', who may well cost a third of it or three times as much.
"""

import numpy as np
import pandas as pd

from nightrate.models.calibration.anchor import BEDROOM_ELASTICITY
from nightrate.models.drift.spikes import APART, apart

OWN = ["paid", "base_price", "listed"]
NEIGHBOURS = ["peers", "market"]
NEAR_CEILING = 0.8
_APART_FROM_LISTED = 4.0  # a calendar may show one season only
_WIDE_BOUNDS, _OFF_THEIR_MIDDLE = 8.0, 5.0


def own_level(levels: pd.DataFrame) -> pd.Series:
    """Return each property's best own reference price: paid, else base_price, else listed."""
    return levels["paid"].fillna(levels["base_price"]).fillna(levels["listed"])


def middle_of_bounds(levels: pd.DataFrame) -> pd.Series:
    """Return the geometric mean of each property's minimum and maximum price."""
    return np.sqrt(levels["min_price"] * levels["max_price"])


def within_bounds(level: pd.Series, levels: pd.DataFrame) -> pd.Series:
    """Flag the properties whose `level` lies between their minimum and maximum price."""
    return level.between(levels["min_price"], levels["max_price"])


def far_from_bounds(level: pd.Series, levels: pd.DataFrame) -> pd.Series:
    """Flag the properties whose typical price `level` is near the maximum or under the minimum of wide bounds.

    It must also be far from their middle. Narrow bounds are a host's way to fix the price.
    """
    low, high = levels["min_price"], levels["max_price"]
    at_an_end = (level > NEAR_CEILING * high) | (level < low)
    return at_an_end & (high >= _WIDE_BOUNDS * low) & (apart(level, middle_of_bounds(levels)) > _OFF_THEIR_MIDDLE)


def lopsided(level: pd.Series, levels: pd.DataFrame) -> pd.Series:
    """Flag the properties whose typical price `level` is near one price bound and over tenfold from the other."""
    low, high = levels["min_price"], levels["max_price"]
    return ((level > 0.4 * high) & (level > 10 * low)) | ((level < 1.5 * low) & (25 * level < high))


def peers(levels: pd.DataFrame) -> pd.Series:
    """Return, per property, the median nightly price of the others in its cluster, adjusted for bedrooms.

    Only properties whose paid, base and listed prices agree with each other and with their bounds count.
    """
    level = own_level(levels)
    sound = within_bounds(level, levels) & ~lopsided(level, levels)
    for name in OWN:
        sound &= ~_contradicting(levels, name).any(axis=1)
    market = [levels["cluster_id"], levels["currency"]]
    size = BEDROOM_ELASTICITY * np.log1p(levels["bedrooms"].clip(lower=0.5))
    size = size.fillna(size.groupby(market).transform("mean")).fillna(0)
    each = (np.log(level) - size).where(sound)
    median, count = (each.groupby(market).transform(how) for how in ("median", "count"))
    # Among three or more, a property's own vote cannot carry the median.
    others = median.mask(sound & (count == 2), 2 * median - each).mask(sound & (count == 1))
    return np.exp(others + size)


def consensus(levels: pd.DataFrame) -> pd.Series:
    """Return each property's median, in logs, of its own and its neighbours' price levels and its bounds' middle."""
    return np.exp(np.log(levels[OWN + NEIGHBOURS].assign(bounds=middle_of_bounds(levels))).median(axis=1))


def contradicted(levels: pd.DataFrame) -> pd.DataFrame:
    """Flag which of each property's paid, base and listed prices is several times off a more credible one.

    The more credible is nearer the median of all its reference prices. Ties go to the first.
    """
    agreed = consensus(levels)
    distance = pd.DataFrame({name: apart(levels[name], agreed) + 1e-6 * rank for rank, name in enumerate(OWN)})
    nearer = {name: distance.lt(distance[name], axis=0) for name in OWN}
    return pd.DataFrame({name: (_contradicting(levels, name) & nearer[name]).any(axis=1) for name in OWN})


def _contradicting(levels: pd.DataFrame, name: str) -> pd.DataFrame:
    """Flag, per property, which of its paid, base and listed prices are several times off the one called `name`."""
    limits = {other: _APART_FROM_LISTED if "listed" in (name, other) else APART for other in OWN}
    return pd.DataFrame({other: apart(levels[name], levels[other]) > limit for other, limit in limits.items()})
