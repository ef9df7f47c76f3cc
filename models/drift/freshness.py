"""Detects feeds that have stopped, and feeds that go on with the same values."""

import numpy as np
import pandas as pd

from nightrate.models.core.days import YEAR

_GAPS_SEEN, _FEWEST_GAPS = 26, 4
_SLACK_DAYS = 2  # a delivery may lag its date
_FEWEST_COMPARED, _FEWEST_MISSED_CHANGES, _SHORTEST_FREEZE_DAYS = 14, 20, 3


def active_days(feed: np.ndarray, day: np.ndarray) -> pd.DataFrame:
    """Return the distinct pairs of `feed` and `day`, in order."""
    first, span = day.min(), np.ptp(day) + 1
    keys = np.sort(pd.unique(feed * span + (day - first)))
    return pd.DataFrame({"feed": keys // span, "day": keys % span + first})


def silences(active: pd.DataFrame, today: int, *, seasonal: bool) -> pd.DataFrame:
    """Score how overdue each data feed is: days since its `last` delivery, over the longest gap expected.

    `active` has a row per feed and day of delivery. The result also has each feed's `usual` gap in days.
    A `seasonal` feed follows people and not a timetable, so it may also rest as long as it did in the past year.
    """
    by_feed = active.groupby("feed")["day"]
    gap, last = by_feed.diff(), by_feed.max()
    recent = gap.where(by_feed.cumcount(ascending=False) < _GAPS_SEEN).groupby(active["feed"])
    limit = 1.5 * recent.mean() + 6 * recent.std() + _SLACK_DAYS
    if seasonal:
        past_year = gap.where(by_feed.transform("max") - active["day"] < YEAR).groupby(active["feed"])
        limit = np.maximum(limit, 1.5 * past_year.max())
    enough = recent.count() >= (3 * _FEWEST_GAPS if seasonal else _FEWEST_GAPS)
    return pd.DataFrame({"last": last, "usual": recent.median(), "score": ((today - last) / limit).where(enough)})


def changes(feed: np.ndarray, day: np.ndarray, item: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """Count, by `feed` and `day`, the items `compared` with their last observation and those that had `changed`."""
    order = np.argsort(item * (np.ptp(day) + 1) + (day - day.min()))
    feed, day, item, values = feed[order], day[order], item[order], np.nan_to_num(values[order], nan=-1)
    compared = item[1:] == item[:-1]
    changed = compared & (values[1:] != values[:-1]).any(axis=1)
    pairs = pd.DataFrame({"feed": feed[1:], "day": day[1:], "compared": compared, "changed": changed})
    counts = pairs.groupby(["feed", "day"], as_index=False).sum()
    return counts[counts["compared"] >= _FEWEST_COMPARED]


def freezes(counts: pd.DataFrame) -> pd.DataFrame:
    """Score whether each data feed is stuck on the same values, with its `last` change and the `repeats` since.

    A feed that has never changed has no row.
    A feed that repeats itself now and then must do so for over twice as long as it did lately.
    """
    run = (counts["changed"] > 0).groupby(counts["feed"]).cumsum().rename("run")
    runs = counts.groupby(["feed", run]).agg(
        last=("day", "min"), newest=("day", "max"), days=("day", "size"), changed=("changed", "sum")
    )
    runs = runs[runs["changed"] > 0].assign(repeats=runs["days"] - 1).droplevel("run")
    back = runs.groupby("feed").cumcount(ascending=False).to_numpy()
    now, before = runs[back == 0], runs[(back > 0) & (back <= _GAPS_SEEN)].groupby("feed")
    scores = [
        (now["repeats"] + 0.5) / (2 * before["repeats"].max() + 1),
        now["repeats"] * before["changed"].median() / _FEWEST_MISSED_CHANGES,
        (now["newest"] - now["last"] + 0.5) / _SHORTEST_FREEZE_DAYS,
    ]
    return now[["last", "repeats"]].assign(score=pd.concat(scores, axis=1).min(axis=1, skipna=False))
