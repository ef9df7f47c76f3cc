"""What the latest bookings say beyond the fitted calendar: of one night, and of one property."""

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import softmax

from nightrate.models.core.grouped import group_sum

# A night's own log demand is small, except on the few nights of an event that nobody foresaw.
ORDINARY_SD, SURGE_SHARE, SURGE_MEAN, SURGE_SD = 0.15, 0.02, 0.8, 0.8
_EFFECTS = np.linspace(-1, 3.5, 46)
_LOG_PRIOR = np.logaddexp(
    np.log((1 - SURGE_SHARE) / ORDINARY_SD) - (_EFFECTS / ORDINARY_SD) ** 2 / 2,
    np.log(SURGE_SHARE / SURGE_SD) - ((_EFFECTS - SURGE_MEAN) / SURGE_SD) ** 2 / 2,
)
PARTY_POWER = 0.75  # units booked on one day may be one party's, so n of them count as n to this power
RECENT_DAYS = 90
RECENT_PRIOR_STAYS = 20


def night_pace(night: np.ndarray, day: np.ndarray, sales: np.ndarray, expected: np.ndarray, nights: int) -> np.ndarray:
    """By night, the posterior mean of its log effect, with Poisson sales under a mixture of two normal priors.

    The arguments are rows of exposure, in independent bookings.
    """
    sold = sales > 0
    cells, cell = np.unique(day[sold] * nights + night[sold], return_inverse=True)
    daily = group_sum(cell, sales[sold], len(cells))
    seen = group_sum(cells % nights, np.minimum(daily, daily**PARTY_POWER), nights)
    due = group_sum(night, expected, nights) * seen.sum() / max(daily.sum(), 1e-9)
    # A night may have had few of the sampled mornings. A running mean would leave rounding noise where zero is due.
    due = np.maximum(due, convolve1d(due, np.ones(3) / 3))
    return (
        softmax(_LOG_PRIOR + seen[:, None] * _EFFECTS - due[:, None] * np.expm1(_EFFECTS), axis=1)
        @ _EFFECTS
        * (due > 0)
    )


def property_pace(prop: np.ndarray, age: np.ndarray, sales: np.ndarray, expected: np.ndarray, size: int) -> np.ndarray:
    """By property, the log of its recent stays over the expected ones, with a gamma prior around 1."""
    weight = np.exp(-age / RECENT_DAYS)
    seen, due = (group_sum(prop, weight * values, size) + RECENT_PRIOR_STAYS for values in (sales, expected))
    return np.log(seen / due)
