"""How busy the market is on each night, by its feed: as it ended for past nights, and as forecast for the others."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve

from nightrate.models.core.ridge import ridge_by_group
from nightrate.models.demand.calendar import Calendar

# Load is measured from this much above zero, so that a listing or two on an empty night count for little.
QUIET_LOAD = 0.2
NOISE_SD = 0.2  # of one night's log load around the calendar
SNAPSHOT_NOISE = 0.15  # a smaller surprise is mostly the feed's sampling, and would stir prices for nothing
LEADS = np.array([0, 7, 14, 21, 30, 45, 60, 90, 120, 180, 270, 365, 2000])
ROUNDS = 3


class MarketLoad(NamedTuple):
    """In log load, by night."""

    usual: dict[str, np.ndarray]  # by the calendar's parts
    surprise: np.ndarray  # how much fuller the night is than the calendar and its lead time would have it

    @property
    def whole(self) -> np.ndarray:
        return sum(self.usual.values()) + self.surprise


def log_load(occupancy: np.ndarray) -> np.ndarray:
    """Requests per unit that would fill this share of the units, if guests came at random."""
    return np.log(QUIET_LOAD - np.log1p(-0.97 * occupancy))


def market_load(calendar: Calendar, final: np.ndarray, snapshots: pd.DataFrame, first: int) -> MarketLoad:
    """`final` is each night's last occupancy, or NaN. `snapshots` are one market's, in the order of night and day.

    The calendar is a Bayesian regression on the finished nights. What it makes usual on the books is a second
    regression, for each lead time, since busy nights also fill earlier.
    """
    known, load = np.isfinite(final), log_load(final)
    effects = np.zeros(calendar.basis.shape[1])
    if known.any():
        weighted = calendar.transposed * (known / NOISE_SD**2)
        information, score = (weighted @ calendar.basis).toarray(), weighted @ np.nan_to_num(load - load[known].mean())
        for _ in range(ROUNDS):
            effects = cho_solve(cho_factor(information + calendar.prior(effects**2)), score)
    usual = calendar.basis @ effects

    snapshots = snapshots[snapshots["night"] >= first]
    night, lead = snapshots["night"].to_numpy() - first, (snapshots["night"] - snapshots["day"]).to_numpy().clip(0)
    band = np.searchsorted(LEADS, lead, side="right") - 1
    position = (lead - LEADS[band]) / np.diff(LEADS, append=np.inf)[band]
    features = np.column_stack([usual[night], calendar.lead_tilts[night, -1], position])
    seen = log_load(snapshots["occupancy"].to_numpy())
    fit = ridge_by_group(band, features, seen, np.ones(len(seen)), len(LEADS), penalty=1.0)
    surprise = np.zeros(len(final))
    surprise[night] = seen - fit.predict(band, features)  # the latest snapshot is written last
    surprise *= surprise**2 / (surprise**2 + SNAPSHOT_NOISE**2)
    return MarketLoad(
        calendar.curves(effects), np.where(known, load - np.nansum(load) / max(known.sum(), 1) - usual, surprise)
    )
