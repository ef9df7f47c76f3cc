"""What a competitor's closed nights mean. A calendar does not tell a booked night from one that was never on sale."""

import numpy as np
import pandas as pd

from nightrate.models.days import to_days

JUDGED_NIGHTS = 150  # a shorter calendar may truly be full
TAIL_NIGHTS = 10  # closed for this long at its end, a calendar has passed the host's booking window
BLOCK_NIGHTS = 60  # short stays rarely fill this many nights without a gap

_CALENDAR = ["cluster_id", "listing_id", "observed_on"]


def with_nights_on_sale(competitors: pd.DataFrame) -> pd.DataFrame:
    """The rows in order. `available` is emptied on nights that were not on sale, and inactive calendars are gone."""
    rows = competitors.sort_values([*_CALENDAR, "stay_date"], ignore_index=True)
    if rows.empty:
        return rows
    calendar, closed = rows.groupby(_CALENDAR).ngroup().to_numpy(), rows["available"].to_numpy() == 0
    run = np.cumsum(np.diff(2 * calendar + closed, prepend=-1) != 0)
    length, last_row = np.bincount(run)[run], np.cumsum(np.bincount(calendar)) - 1
    judged = (np.bincount(calendar) >= JUDGED_NIGHTS)[calendar]
    tail = (run == run[last_row][calendar]) & (length >= TAIL_NIGHTS)
    block = (length >= BLOCK_NIGHTS) & ~_was_open_before(rows, closed)
    inactive = judged & (np.bincount(calendar, ~closed) == 0)[calendar]
    return rows.assign(available=rows["available"].mask(judged & closed & (tail | block)))[~inactive]


def _was_open_before(rows: pd.DataFrame, closed: np.ndarray) -> np.ndarray:
    """An earlier scrape saw the night open. Closing since then is how a sale looks."""
    night = to_days(rows["stay_date"])
    cell = rows.groupby(["cluster_id", "listing_id"]).ngroup().to_numpy() * (np.ptp(night) + 1) + night
    return pd.Series(~closed).groupby(cell).cummax().to_numpy()
