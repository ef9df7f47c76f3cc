"""Estimates from the feed how busy the market is on each night: as it ended if past, and else as forecast."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve

from nightrate.models.core.curves import Curves
from nightrate.models.core.days import weekday
from nightrate.models.core.priors import DemandPriors
from nightrate.models.core.ridge import ridge_by_group
from nightrate.models.demand.calendar import Calendar

# Load is measured from this much above zero, so that a listing or two on an empty night count for little.
QUIET_LOAD = 0.2
LEADS = np.array([0, 7, 14, 21, 30, 45, 60, 90, 120, 180, 270, 365, 2000])
ROUNDS = 3


class MarketLoad(NamedTuple):
    """One market's busyness, in the units of `log_load`."""

    usual: dict[str, np.ndarray]  # by the calendar's term and by night
    whole: np.ndarray  # by night: as it ended, or else the usual load with the latest snapshot's surprise
    on_books: np.ndarray  # bands of lead time × coefficients: the load that is usual on the books


def log_load(occupancy: np.ndarray) -> np.ndarray:
    """Return the log of the requests per unit that would fill this share of the units, if guests came at random."""
    return np.log(QUIET_LOAD - np.log1p(-0.97 * occupancy))


def market_load(
    calendar: Calendar, final: np.ndarray, snapshots: pd.DataFrame, first: int, priors: DemandPriors
) -> MarketLoad:
    """Estimate how busy a market is on each night, from its `final` occupancy (or NaN) and time-ordered snapshots.

    The calendar is a Bayesian regression on the finished nights. What it makes usual on the books is a second
    regression, for each lead time, since busy nights also fill earlier.
    """
    known, load = np.isfinite(final), log_load(final)
    effects = np.zeros(calendar.basis.shape[1])
    if known.any():
        weighted = calendar.transposed * (known / priors.feed_noise**2)
        information, score = (weighted @ calendar.basis).toarray(), weighted @ np.nan_to_num(load - load[known].mean())
        for _ in range(ROUNDS):
            effects = cho_solve(cho_factor(information + calendar.prior(effects**2)), score)
    usual = calendar.basis @ effects

    snapshots = snapshots[snapshots["night"] >= first]
    night, lead = snapshots["night"].to_numpy() - first, (snapshots["night"] - snapshots["day"]).to_numpy()
    band, features = _terms(lead, usual[night], calendar.lead_tilts[night, -1])
    seen = log_load(snapshots["occupancy"].to_numpy())
    fit = ridge_by_group(band, features[:, 1:], seen, np.ones(len(seen)), len(LEADS), penalty=1.0)
    on_books, latest = np.column_stack(fit), np.zeros(len(final))
    latest[night] = _shrunk(seen - (on_books[band] * features).sum(axis=1), priors)  # the latest is written last
    whole = np.where(known, load - np.nansum(load) / max(known.sum(), 1), usual + latest)
    return MarketLoad(calendar.curves(effects), whole, on_books)


def load_surprise(curves: Curves, rows: pd.DataFrame, priors: DemandPriors) -> np.ndarray:
    """Return how much fuller than usual the feed's last snapshot shows each night, or 0 where there is none."""
    surprise, fed = np.zeros(len(rows)), np.flatnonzero(rows["feed_on_books"].notna())
    prop, night, lead, seen = (rows[c].to_numpy()[fed] for c in ("property", "night", "feed_lead", "feed_on_books"))
    band, features = _terms(lead, curves.on("usual_load", prop, night), curves["weekend"][prop, weekday(night)])
    surprise[fed] = _shrunk(log_load(seen) - (curves["load_on_books"][prop, band] * features).sum(axis=1), priors)
    return surprise


def _terms(lead: np.ndarray, usual: np.ndarray, weekend: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each market snapshot's band of lead time, and the features that predict how full it usually is."""
    band = np.searchsorted(LEADS, lead.clip(0), side="right") - 1
    position = (lead.clip(0) - LEADS[band]) / np.diff(LEADS, append=np.inf)[band]
    return band, np.column_stack([np.ones(len(lead)), usual, weekend, position])


def _shrunk(surprise: np.ndarray, priors: DemandPriors) -> np.ndarray:
    """Shrink small surprises in the market's occupancy towards 0, as sampling noise, and keep large ones."""
    return surprise**3 / (surprise**2 + priors.snapshot_noise**2)
