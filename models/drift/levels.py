"""Detects shifts in rates. Each is compared with earlier rates for the same nights, so the season drops out."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from nightrate.models.core.days import WEEK
from nightrate.models.core.grouped import ratio
from nightrate.models.drift.parts import Parts, onset

WEEKS = 60  # how far back rates are read
_WINDOWS = (1, 2, 4)  # the latest weeks
_OLDER_BY = 4  # weeks between a rate and those that it is compared with, so that a shift does not hide itself
_PAST_FROM = 8  # weeks: what is older shows how far such comparisons usually stray
_FEWEST_RATES, _FEWEST_PAST_WINDOWS = 5, 8
_SMALLEST_SHIFT, _UNKNOWN_SPREAD, _SIGMAS = np.log(1.12), 0.12, 4.5
_SMALLEST_RESTATEMENT = np.log(1.03)
_FARTHEST = np.log(3)  # so that one stray rate is no shift


def against_earlier(item: np.ndarray, age: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return each rate's log ratio to older rates for the same `item`, such as a night, or NaN. `age` is in days."""
    keys = item * (2 * WEEKS) + (2 * WEEKS - 1 - age // WEEK)
    order = np.argsort(keys)
    keys, logs = keys[order], np.log(rate[order])
    first, end = np.searchsorted(keys, keys - keys % (2 * WEEKS)), np.searchsorted(keys, keys - _OLDER_BY, "right")
    running = np.concatenate([[0], np.cumsum(logs)])
    moved = np.empty(len(keys))
    moved[order] = logs - ratio(running[end] - running[first], end - first)
    return moved


def shifts(parts: Parts, unit: np.ndarray, age: np.ndarray, moved: np.ndarray) -> pd.DataFrame:
    """Score how far recent rates have shifted, for each group of properties or feeds in `parts`. Over 1 is drift.

    `moved` is each rate's log ratio to earlier ones, `unit` its property or feed, and `age` is in days. A group's row
    has its worst span of latest `weeks`, the mean log `shift` beyond the `usual` one, and the `score`.
    """
    clipped = moved.clip(-_FARTHEST, _FARTHEST)
    count, total, squares = (parts.weekly(unit, age // WEEK, WEEKS, v) for v in (None, clipped, clipped**2))
    past_count = count[:, _PAST_FROM:].sum(axis=1)
    usual = ratio(total[:, _PAST_FROM:].sum(axis=1), past_count, empty=0)  # late bookers pay less, say
    scatter = ratio(squares[:, _PAST_FROM:].sum(axis=1), past_count, empty=0) - usual**2
    windows = []
    for weeks in _WINDOWS:
        n, sums, sums_of_squares = (sliding_window_view(a, weeks, axis=1).sum(axis=2) for a in (count, total, squares))
        mean = np.where(n >= _FEWEST_RATES, ratio(sums, n), np.nan)
        shift, past = mean[:, 0] - usual, mean[:, _PAST_FROM:] - usual[:, None]
        seen = np.isfinite(past).sum(axis=1)
        strayed = np.where(seen >= _FEWEST_PAST_WINDOWS, ratio(np.nansum(past**2, axis=1), seen), _UNKNOWN_SPREAD**2)
        chance = ratio(np.maximum(scatter, ratio(sums_of_squares[:, 0], n[:, 0]) - mean[:, 0] ** 2), n[:, 0])
        # A short past understates how far the seasons still to come will stray.
        spread = np.sqrt(np.maximum(strayed * (1 + 8 * weeks**0.5 / np.maximum(seen, _FEWEST_PAST_WINDOWS)), chance))
        score = np.abs(shift) / np.clip(_SIGMAS * spread, _SMALLEST_SHIFT, 0.8 * _FARTHEST)
        windows.append(pd.DataFrame({"weeks": weeks, "shift": shift, "usual": usual, "score": score}))
    ranked = pd.concat(windows).sort_values("score", kind="stable", na_position="first")
    return ranked.groupby(level=0).tail(1).sort_index()


def shift_began(age: np.ndarray, moved: np.ndarray, shift: pd.Series) -> tuple[int, float]:
    """Return how many days ago a detected shift in nightly rates began, and the factor by which they have moved.

    `moved` is each rate's log ratio to earlier ones, `age` is in days, and `shift` is one row of `shifts`.
    """
    recent = age < 2 * _PAST_FROM * WEEK
    age, beyond = age[recent], moved[recent] - shift["usual"]
    began = max(age.min(), onset(age, beyond.clip(-_FARTHEST, _FARTHEST) / shift["shift"] - 0.5))
    return int(began), float(np.exp(np.median(beyond[age <= began])))


def restatement(factors: pd.Series) -> pd.DataFrame:
    """Return one row with the median `factor` by which past stays' amounts changed, and a `score` over 1 past 3%.

    `factors` are the new amounts over the stored ones. With too few, both are NaN.
    """
    factor = factors.median() if len(factors) >= 2 * _FEWEST_RATES else np.nan
    return pd.DataFrame({"factor": [factor], "score": abs(np.log(factor)) / _SMALLEST_RESTATEMENT})
