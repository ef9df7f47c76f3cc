"""Detects a fall in bookings beyond what the season and chance explain."""

import numpy as np
import pandas as pd

from nightrate.models.core.days import WEEK
from nightrate.models.core.grouped import ratio
from nightrate.models.drift.parts import Parts, onset

_WINDOWS = (1, 2, 4, 8)  # the latest weeks: a large portfolio shows a fall in one, a small one needs more
_BEFORE, _YEAR = 8, 52  # weeks
_WEEKS = _YEAR + max(_WINDOWS) + _BEFORE
_FALLEN_TO = 0.5  # of the expected number
_UNKNOWN_SEASON = 0.6  # the fall that is allowed for, without last year's to go by
_SIGMAS = 4.2


def falls(parts: Parts, unit: np.ndarray, age: np.ndarray) -> pd.DataFrame:
    """Score how far the bookings `seen` in the latest `weeks` fell below those `expected`, by group of properties.

    `age` is 0 for a booking made yesterday. The expectation is the median of the weeks before the window, lowered by
    as much as the same weeks fell last year. It is at most an ordinary week's, because every rush ends.
    """
    known = age < _WEEKS * WEEK
    counts = parts.weekly(unit[known], age[known] // WEEK, _WEEKS)
    # On a square-root scale chance has a spread of 1, whatever the count. Groups and campaigns add to it.
    steps = np.abs(np.diff(2 * np.sqrt(counts[:, 1:27] + 3 / 8), axis=1))
    spread = np.maximum(1, np.median(steps, axis=1) / 0.954)
    windows = []
    for weeks in _WINDOWS:
        seen, usual = _against_weeks_before(counts, weeks)
        last_year, usual_last_year = _against_weeks_before(counts[:, _YEAR:], weeks)
        had_begun = usual_last_year > 0.25 * usual
        expected = usual * np.where(had_begun, np.minimum(1, ratio(last_year, usual_last_year)), _UNKNOWN_SEASON)
        expected = np.minimum(expected, weeks * _ordinary_week(counts[:, weeks : weeks + _YEAR]))
        # What a part shares with the whole, which is the first, is the whole's matter.
        expected[1:] *= min(1, seen[0] / expected[0]) if expected[0] else 1
        sigmas = 2 * (np.sqrt(expected + 3 / 8) - np.sqrt(seen + 3 / 8)) / spread
        score = np.minimum(sigmas / _SIGMAS, (1 - ratio(seen, expected, empty=1)) / (1 - _FALLEN_TO))
        windows.append(pd.DataFrame({"weeks": weeks, "seen": seen, "expected": expected, "score": score}))
    return pd.concat(windows).sort_values("score", kind="stable").groupby(level=0).tail(1).sort_index()


def fall_began(age: np.ndarray, fall: pd.Series) -> int:
    """Return how many days ago bookings began to fall, from their ages in days and their row of `falls`."""
    halfway = (fall["seen"] + fall["expected"]) / 2 / (fall["weeks"] * WEEK)
    age = age[age < (fall["weeks"] + _BEFORE) * WEEK]
    return onset(age, np.full(len(age), -1.0), per_day=halfway)


def _against_weeks_before(counts: np.ndarray, weeks: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's bookings in the latest `weeks`, and those expected from the median week before them."""
    return counts[:, :weeks].sum(axis=1), weeks * np.median(counts[:, weeks : weeks + _BEFORE], axis=1)


def _ordinary_week(counts: np.ndarray) -> np.ndarray:
    """Return each row's median over the weeks that had bookings."""
    return np.ma.median(np.ma.masked_equal(counts, 0), axis=1).filled(0)
