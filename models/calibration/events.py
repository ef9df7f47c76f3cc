"""The holidays and returning events on which a market's rates stand out, and may therefore have a large effect."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from nightrate.models.calibration.basis import holidays_by_name, returning_events
from nightrate.models.core.days import YEAR
from nightrate.models.core.grouped import group_median
from nightrate.models.history.portfolio import Span

LEAST_PREMIUM, LEAST_SHARE = 0.08, 0.25  # in log price, and of a stay's nights
SIGNIFICANCE = 3.0  # standard errors
LONE_STAY_REACH = np.log(2.6)  # beyond it, a holiday's only stay may as well be a slip
WIDEST_SD = 0.8
RETURNING_EVENT = "Dearer in past years too"


class Events(NamedTuple):
    basis: sparse.csr_array  # nights × effects
    sd: np.ndarray  # of each effect's prior
    names: np.ndarray

    def by_night(self, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log premium, and the name of its largest part. A holiday's name comes before an unnamed event's."""
        parts = self.basis.toarray() * effects
        rank = np.abs(parts) + (self.names != RETURNING_EVENT) * (np.abs(parts) > LEAST_PREMIUM / 2)
        return parts.sum(axis=1), self.names[rank.argmax(axis=1)]


def find_events(
    country: str, span: Span, stays: sparse.csr_array, check_in: np.ndarray, premium: np.ndarray, noise: float
) -> Events:
    """`stays` is stays × nights, with each night's share. `premium` is each stay's log rate over the usual season.

    A holiday needs one year's evidence, and an unnamed event that of two years. Medians keep a slip from being either.
    """
    basis, names, holidays = _candidates(country, span)
    shares = (stays @ basis).tocoo()
    stay, effect, share = (values[shares.data >= LEAST_SHARE] for values in (shares.row, shares.col, shares.data))
    # A bump's year starts half a year from it, so that no year's edge cuts through it.
    new_year = (effect - holidays) * YEAR // (len(names) - holidays) + YEAR // 2
    year = np.where(effect < holidays, 0, (check_in[stay] - new_year) // YEAR)
    seen, group, count = np.unique(year * len(names) + effect, return_inverse=True, return_counts=True)
    effect, share, rise = seen % len(names), *(group_median(group, v, len(seen)) for v in (share, premium[stay]))
    size = np.abs(rise)
    shown = (size > LEAST_PREMIUM) & (size * np.sqrt(count) > SIGNIFICANCE * noise)
    shown &= np.where(effect < holidays, (count > 2) | (size < LONE_STAY_REACH), rise > 0)
    sd, years = np.full(len(names), WIDEST_SD), np.bincount(effect[shown], minlength=len(names))
    np.minimum.at(sd, effect[shown], (size / share)[shown])
    chosen = np.flatnonzero(years > (np.arange(len(names)) >= holidays))
    return Events(basis[:, chosen], sd[chosen], names[chosen])


@lru_cache(maxsize=8)
def _candidates(country: str, span: Span) -> tuple[sparse.csr_array, np.ndarray, int]:
    """Nights × effects, their names, and how many of them, coming first, are holidays'."""
    holidays, bumps = holidays_by_name(country, span.first, span.end), returning_events(span.nights)
    names = np.array([*holidays.names, *[RETURNING_EVENT] * bumps.shape[1]], dtype=object)
    return sparse.hstack([holidays.basis, bumps], format="csr"), names, len(holidays.names)
