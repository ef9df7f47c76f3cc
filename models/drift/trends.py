"""Detects falls in bookings and shifts in rates, in the whole portfolio, each cluster and each large property.

A fall must go beyond what the season and chance explain. A rate is compared with earlier rates for the same nights, so
the season drops out.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from nightrate.models.core.days import WEEK
from nightrate.models.core.grouped import ratio, sum_rows

LARGE = 4  # rooms
WHOLE = "the portfolio"

_FALL_WINDOWS = (1, 2, 4, 8)  # the latest weeks: a large portfolio shows a fall in one, a small one needs more
_BEFORE, _YEAR = 8, 52  # weeks
_BOOKING_WEEKS = _YEAR + max(_FALL_WINDOWS) + _BEFORE
_FALLEN_TO = 0.5  # of the expected number
_UNKNOWN_SEASON = 0.6  # the fall that is allowed for, without last year's to go by
_FALL_SIGMAS = 4.2

RATE_WEEKS = 60  # how far back rates are read
_SHIFT_WINDOWS = (1, 2, 4)  # the latest weeks
_OLDER_BY = 4  # weeks between a rate and those that it is compared with, so that a shift does not hide itself
_PAST_FROM = 8  # weeks: what is older shows how far such comparisons usually stray
_FEWEST_RATES, _FEWEST_PAST_WINDOWS = 5, 8
_SMALLEST_SHIFT, _UNKNOWN_SPREAD, _SHIFT_SIGMAS = np.log(1.12), 0.12, 4.5
_SMALLEST_RESTATEMENT = np.log(1.03)
_FARTHEST = np.log(3)  # so that one stray rate is no shift


@dataclass(frozen=True)
class Parts:
    """Rows belong to numbered units, and a part is a set of units."""

    names: list[str]
    units: int
    part: np.ndarray  # with `unit`, a pair for each membership
    unit: np.ndarray

    @classmethod
    def of_portfolio(cls, properties: pd.DataFrame) -> "Parts":
        """Group the properties for drift checks: all together, each cluster, and each large property alone."""
        everyone, large = np.arange(len(properties)), np.flatnonzero(properties["rooms"] >= LARGE)
        cluster, clusters = pd.factorize(properties["cluster_id"], sort=True)
        return cls(
            [WHOLE, *(f"cluster {name}" for name in clusters), *properties["property_id"].iloc[large]],
            len(properties),
            np.concatenate([np.zeros_like(everyone), 1 + cluster, 1 + len(clusters) + np.arange(len(large))]),
            np.concatenate([everyone, everyone, large]),
        )

    @classmethod
    def each_alone(cls, names: list[str]) -> "Parts":
        """Make a group of one for each named feed or portfolio, so that each is checked for drift separately."""
        return cls(names, len(names), np.arange(len(names)), np.arange(len(names)))

    def weekly(self, unit: np.ndarray, week: np.ndarray, weeks: int, values: np.ndarray | None = None) -> np.ndarray:
        """Count rows, or sum their `values`, as groups × weeks. `unit` is each row's property or feed."""
        by_unit = np.bincount(unit * weeks + week, values, self.units * weeks).reshape(self.units, weeks)
        return sum_rows(self.part, by_unit[self.unit].astype(float), len(self.names))

    def members(self, parts: np.ndarray | int) -> np.ndarray:
        """Flag the properties or feeds that belong to any of these numbered groups."""
        return np.bincount(self.unit[np.isin(self.part, parts)], minlength=self.units) > 0


def onset(age: np.ndarray, evidence: np.ndarray, per_day: float = 0.0) -> int:
    """Return how many days ago a change began: the age up to which the evidence for it adds up highest."""
    return int(np.cumsum(np.bincount(age, evidence) + per_day).argmax())


def falls(parts: Parts, unit: np.ndarray, age: np.ndarray) -> pd.DataFrame:
    """Score how far the bookings `seen` in the latest `weeks` fell below those `expected`, by group of properties.

    `age` is 0 for a booking made yesterday. The expectation is the median of the weeks before the window, lowered by
    as much as the same weeks fell last year. It is at most an ordinary week's, because every rush ends.
    """
    known = age < _BOOKING_WEEKS * WEEK
    counts = parts.weekly(unit[known], age[known] // WEEK, _BOOKING_WEEKS)
    # On a square-root scale chance has a spread of 1, whatever the count. Groups and campaigns add to it.
    steps = np.abs(np.diff(2 * np.sqrt(counts[:, 1:27] + 3 / 8), axis=1))
    spread = np.maximum(1, np.median(steps, axis=1) / 0.954)
    windows = []
    for weeks in _FALL_WINDOWS:
        seen, usual = _against_weeks_before(counts, weeks)
        last_year, usual_last_year = _against_weeks_before(counts[:, _YEAR:], weeks)
        had_begun = usual_last_year > 0.25 * usual
        expected = usual * np.where(had_begun, np.minimum(1, ratio(last_year, usual_last_year)), _UNKNOWN_SEASON)
        ordinary_week = np.ma.median(np.ma.masked_equal(counts[:, weeks : weeks + _YEAR], 0), axis=1).filled(0)
        expected = np.minimum(expected, weeks * ordinary_week)
        # What a part shares with the whole, which is the first, is the whole's matter.
        expected[1:] *= min(1, seen[0] / expected[0]) if expected[0] else 1
        sigmas = 2 * (np.sqrt(expected + 3 / 8) - np.sqrt(seen + 3 / 8)) / spread
        score = np.minimum(sigmas / _FALL_SIGMAS, (1 - ratio(seen, expected, empty=1)) / (1 - _FALLEN_TO))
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


def against_earlier(item: np.ndarray, age: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return each rate's log ratio to older rates for the same `item`, such as a night, or NaN. `age` is in days."""
    keys = item * (2 * RATE_WEEKS) + (2 * RATE_WEEKS - 1 - age // WEEK)
    order = np.argsort(keys)
    keys, logs = keys[order], np.log(rate[order])
    first, end = np.searchsorted(keys, keys - keys % (2 * RATE_WEEKS)), np.searchsorted(keys, keys - _OLDER_BY, "right")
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
    count, total, squares = (parts.weekly(unit, age // WEEK, RATE_WEEKS, v) for v in (None, clipped, clipped**2))
    past_count = count[:, _PAST_FROM:].sum(axis=1)
    usual = ratio(total[:, _PAST_FROM:].sum(axis=1), past_count, empty=0)  # late bookers pay less, say
    scatter = ratio(squares[:, _PAST_FROM:].sum(axis=1), past_count, empty=0) - usual**2
    windows = []
    for weeks in _SHIFT_WINDOWS:
        n, sums, sums_of_squares = (sliding_window_view(a, weeks, axis=1).sum(axis=2) for a in (count, total, squares))
        mean = np.where(n >= _FEWEST_RATES, ratio(sums, n), np.nan)
        shift, past = mean[:, 0] - usual, mean[:, _PAST_FROM:] - usual[:, None]
        seen = np.isfinite(past).sum(axis=1)
        strayed = np.where(seen >= _FEWEST_PAST_WINDOWS, ratio(np.nansum(past**2, axis=1), seen), _UNKNOWN_SPREAD**2)
        chance = ratio(np.maximum(scatter, ratio(sums_of_squares[:, 0], n[:, 0]) - mean[:, 0] ** 2), n[:, 0])
        # A short past understates how far the seasons still to come will stray.
        spread = np.sqrt(np.maximum(strayed * (1 + 8 * weeks**0.5 / np.maximum(seen, _FEWEST_PAST_WINDOWS)), chance))
        score = np.abs(shift) / np.clip(_SHIFT_SIGMAS * spread, _SMALLEST_SHIFT, 0.8 * _FARTHEST)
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
