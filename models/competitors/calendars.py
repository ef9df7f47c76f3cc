"""Tells a competitor's booked nights from those that were never on sale, which a calendar shows alike."""

import numpy as np
import pandas as pd

from nightrate.models.core.days import to_days

JUDGED_NIGHTS = 150  # a shorter calendar may truly be full
# Short stays rarely fill this many nights without a gap: soon, far ahead, and since an earlier scrape saw them open.
BLOCK_NIGHTS, FAR_BLOCK_NIGHTS, CHANGED_BLOCK_NIGHTS = 60, 21, 90
FAR_DAYS = 90

_CALENDAR = ["cluster_id", "listing_id", "observed_on"]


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
    lead = to_days(rows["stay_date"]) - to_days(rows["observed_on"])
    far = lead[np.searchsorted(run, run)] >= FAR_DAYS
    limit = np.select([_was_open_before(rows, closed), far], [CHANGED_BLOCK_NIGHTS, FAR_BLOCK_NIGHTS], BLOCK_NIGHTS)
    inactive = judged & (np.bincount(calendar, ~closed) == 0)[calendar]
    return rows.assign(available=rows["available"].mask(judged & closed & (tail | (length >= limit))))[~inactive]


def _was_open_before(rows: pd.DataFrame, closed: np.ndarray) -> np.ndarray:
    """Flag the nights that a scrape has seen open. Closing since then is how a sale looks."""
    night = to_days(rows["stay_date"])
    cell = rows.groupby(["cluster_id", "listing_id"]).ngroup().to_numpy() * (np.ptp(night) + 1) + night
    return pd.Series(~closed).groupby(cell).cummax().to_numpy()
