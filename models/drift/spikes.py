"""Finds the nights and snapshots whose rate is out of line with those around them, unless a festival explains it.

A series is one cluster's market rate, or one property's prices. All arrays have an entry for each observation.
"""

import numpy as np
import pandas as pd

from nightrate.models.core.days import DAY_NUMBERS, WEEK, YEAR
from nightrate.models.core.grouped import first_known, group_mean

APART = 3.5  # under a fivefold slip, whatever the weekday adds, and over what two honest figures differ by
UNUSUAL = 2.5  # times a series' usual rate: nearer rates are not examined, which spares a large table the work
BEYOND_BELIEF = 8.0
_LONE_PEAK, _RAISED = 4.4, 2.0
_BUSIER, _FULL = 0.15, 0.9
_FEWEST_SHARED_NIGHTS = 7


def apart(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the larger over the smaller, rounded so that a value on a limit falls alike in any unit of money."""
    return np.maximum(one / other, other / one).round(9)


def nights_around(series: np.ndarray, night: np.ndarray, values: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """Return the median value on the same weekday in the 3 weeks before each `asked` row, and in the 3 after.

    Shape: (lower, higher of the two) × asked rows. Only rows of the same `series`, such as a property, are compared.

    One median of both sides would make the first night of a season look like a peak. A short series has no other
    weeks, and is compared with the 3 nights on each side.
    """
    keys = series * DAY_NUMBERS + night
    inverse, known = pd.factorize(keys)
    means, places = np.append(group_mean(inverse, values, len(known)), np.nan), pd.Index(known)

    def side(step: int) -> np.ndarray:
        nights = {n: means[places.get_indexer(keys[asked] + n * step)] for n in (1, 2, 3)}
        return pd.DataFrame(nights).median(axis=1).to_numpy()

    weeks, days = (np.array([np.fmin(*sides), np.fmax(*sides)]) for sides in ((side(-n), side(n)) for n in (WEEK, 1)))
    return first_known(weeks, days)


def outlying_nights(
    series: np.ndarray,
    night: np.ndarray,
    rate: np.ndarray,
    usual: np.ndarray,
    demand: tuple[np.ndarray, np.ndarray] | None = None,
    *,
    trusting: bool = False,
) -> np.ndarray:
    """Return, for each outlying rate, the rate of the nights around it, and NaN for the others.

    No real night costs a fraction of its neighbours. A peak shows that it is real by lasting over a night, and by being
    busy or having come a year before. Up to eightfold, one of the two will do. `demand` is each rate's snapshot and
    occupancy. `trusting` takes every night as busy.
    """
    around = np.full(len(rate), np.nan)
    unusual = apart(rate, usual) > UNUSUAL
    if not unusual.any():
        return around
    rows = np.flatnonzero(np.isin(series, series[unusual]))
    series, night, rate, asked = series[rows], night[rows], rate[rows], np.flatnonzero(unusual[rows])
    low, high = np.exp(nights_around(series, night, np.log(rate), asked))
    peak, dip = (rate[asked] / high).round(9), (low / rate[asked]).round(9) > APART
    keys = series[asked] * DAY_NUMBERS + night[asked]

    def raised(*days: int) -> np.ndarray:
        """Flag the unusual nights that have a price peak this many days before or after them."""
        return np.any([np.isin(keys + sign * n, keys[peak > _RAISED]) for n in days for sign in (-1, 1)], axis=0)

    busy = raised(YEAR, YEAR + 1, YEAR + 2) | trusting
    if demand is not None:
        snapshot, occupancy = (values[rows] for values in demand)
        elsewhere = nights_around(snapshot, night, occupancy, asked)[1]
        fuller = (occupancy[asked] > elsewhere + _BUSIER) | (occupancy[asked] >= _FULL)
        busy |= np.isin(keys, keys[fuller & (peak > _RAISED)])  # early snapshots are too empty to show it
    limit = np.array([_LONE_PEAK, BEYOND_BELIEF, np.inf])[raised(1).astype(int) + busy]
    around[rows[asked]] = np.select([dip, peak > limit], [low, high], np.nan)
    return around


def snapshot_scales(series: np.ndarray, day: np.ndarray, night: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return for each row the factor by which its snapshot's rates differ from most others', or 1.

    Each snapshot is compared with the one before on the nights that they share, so that the season drops out.
    """
    rows = pd.DataFrame({"series": series, "night": night, "level": np.log(rate)})
    rows["snapshot"] = pd.factorize(series * DAY_NUMBERS + day, sort=True)[0]
    seen = rows.dropna().groupby(["series", "night", "snapshot"], as_index=False)["level"].mean()
    moves = seen.diff()
    pairs = moves["level"].where((moves["series"] == 0) & (moves["night"] == 0) & (moves["snapshot"] == 1))
    steps = pairs.groupby(seen["snapshot"]).agg(["median", "count"])
    step = steps["median"].where((steps["median"].abs() > np.log(APART)) & (steps["count"] >= _FEWEST_SHARED_NIGHTS), 0)
    owner = seen.groupby("snapshot")["series"].first()
    level = step.groupby(owner).cumsum()
    lower, upper = (level.groupby(owner).transform("quantile", 0.5, interpolation=s) for s in ("lower", "higher"))
    off = level - lower.where(lower.abs() <= upper.abs(), upper)  # in a tie, the first snapshot's scale stands
    return np.exp(off.where(off.abs() > np.log(APART), 0).reindex(rows["snapshot"], fill_value=0).to_numpy())
