"""Declares the terms of the demand model once, for fitting and for prediction.

    sales a day = exp(traffic) × share(baseline + departure) / share(baseline)
    share(x) = 1 / (1 + exp((x − midpoint) / scale))

Prices are logs, measured from what the host would have asked before the day signal, which is `baseline`. Traffic is
thus the rate of sales at the host's own price, and only Nightrate's `departure` from it can teach anything about price:
the host's own moves follow demand. Traffic is the calendar plus TRAFFIC, and the midpoint is linear in MIDPOINT.
Each term reads columns of a table of nights, and has a prior of the same name in `DemandPriors`.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from nightrate.models.core.days import WEEK
from nightrate.models.core.priors import DemandPriors
from nightrate.models.history.night_facts import NEIGHBOURS

ORDINARY_FILL = 0.6
LATE_DAYS = 14
DEAREST = 0.7  # in log price. A larger premium of the host's says no more about traffic.
LARGEST_HOST_SHAPE = 0.25  # a host whose prices swing further than this has seen that guests pay for it
BOOKING_MONTH = 28  # days that share one booking-date effect

Rows = Mapping[str, Any]


def is_short_gap(rows: Rows) -> np.ndarray:
    """Flag the nights that have a booking close on both sides, but are no orphans."""
    longer_side = np.maximum(rows["free_before"], rows["free_after"])
    return np.asarray((longer_side > 0) & (longer_side < NEIGHBOURS))


# The room that the neighbouring bookings leave changes how many guests come, but not what they would pay.
ROOM: dict[str, Callable[[Rows], np.ndarray]] = {
    "room_to_stay": lambda rows: np.log(rows["room_to_stay"]),
    "short_gap": is_short_gap,
}
DEMAND: dict[str, Callable[[Rows], np.ndarray]] = {
    "market_load": lambda rows: rows["market_load"],
    "rate_level": lambda rows: rows["rate_level"],
    "host_dearer": lambda rows: np.clip(rows["host_view"], 0, DEAREST),
    "host_cheaper": lambda rows: np.minimum(rows["host_view"], 0),
}
TRAFFIC = ROOM | DEMAND
MIDPOINT: dict[str, Callable[[Rows], np.ndarray]] = {
    "level": lambda rows: np.ones(len(rows["lead"])),
    "late": lambda rows: lateness(rows["lead"]),
    "demand": lambda rows: rows["demand"],
    "peak": lambda rows: rows["peak"],
    "host_shape": lambda rows: LARGEST_HOST_SHAPE * np.tanh(rows["host_shape"] / LARGEST_HOST_SHAPE),
    "market_fill": lambda rows: rows["market_fill"] - ORDINARY_FILL,
}
# The coefficients that all markets share, in the order of the solver's vector.
SHARED = [*(f"traffic_{name}" for name in TRAFFIC), *(f"midpoint_{name}" for name in MIDPOINT), "log_scale"]


def evaluated(terms: Mapping[str, Callable[[Rows], np.ndarray]], rows: Rows) -> np.ndarray:
    """Evaluate each term on the rows, and return an array of terms × rows."""
    return np.array([term(rows) for term in terms.values()], dtype=float)


def shared_prior(priors: DemandPriors) -> tuple[np.ndarray, np.ndarray]:
    """Return the prior means and standard deviations of the demand coefficients that all markets share."""
    traffic = [getattr(priors.traffic, name) for name in TRAFFIC]
    normals = traffic + [getattr(priors.response, name) for name in (*MIDPOINT, "log_scale")]
    return np.array([normal.mean for normal in normals]), np.array([normal.sd for normal in normals])


def peak(demand: np.ndarray) -> np.ndarray:
    """Return each night's log traffic over that of the week around it."""
    return demand - uniform_filter1d(demand, WEEK)


def lateness(lead: np.ndarray) -> np.ndarray:
    """Return 1 on the day itself, falling to 0 two weeks ahead."""
    return np.clip(1 - lead / LATE_DAYS, 0, 1)


def earliness(lead: np.ndarray) -> np.ndarray:
    """Return √(lead days / 50), the feature by which some seasons are booked earlier than others."""
    return np.sqrt(lead / 50)
