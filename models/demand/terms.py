"""The terms of the demand model and their priors.

    sales a day = exp(traffic) × share(baseline + departure) / share(baseline)
    share(x) = 1 / (1 + exp((x − midpoint) / scale))

Prices are logs, measured from what the host would have asked before the day signal, which is `baseline`. Traffic is
thus the rate of sales at the host's own price, and only Nightrate's `departure` from it can teach anything about price:
the host's own moves follow demand. Traffic is the calendar plus TRAFFIC, and the midpoint is linear in MIDPOINT.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from nightrate.models.core.days import WEEK


class Prior(NamedTuple):
    mean: float
    sd: float


TRAFFIC = {
    "room_to_stay": Prior(0.8, 0.3),
    "market_load": Prior(0.9, 0.25),
    # Hosts and markets raise their rates in busy times, but seldom by enough to even out the sales.
    "rate_level": Prior(1.1, 0.8),
    # Hosts charge more for nights that they know will sell. Where they charge less, they often just did not look.
    "host_dearer": Prior(0.0, 1.2),
    "host_cheaper": Prior(-1.0, 1.2),
    "premium": Prior(-1.7, 0.8),
}
MIDPOINT = {
    "level": Prior(0.02, 0.11),
    "late": Prior(-0.07, 0.06),
    # Guests pay more when more of them come.
    "demand": Prior(0.15, 0.04),
    # Stays of several nights blur a busy night into its neighbours, so it is busier than its sales show.
    "peak": Prior(0.18, 0.04),
    # A night that sells no faster for being dearer is partly worth more, and partly just overpriced.
    "host_shape": Prior(-0.6, 0.25),
    # A calendar that stays empty is partly a sign of prices that are too high, and a full one of the opposite.
    "market_fill": Prior(0.3, 0.15),
    # A flat that is dearer than its likes is partly better, and partly just overpriced.
    "premium": Prior(-0.2, 0.15),
}
LOG_SCALE = Prior(float(np.log(0.23)), 0.15)
SHARED = {
    **{f"traffic_{name}": prior for name, prior in TRAFFIC.items()},
    **{f"midpoint_{name}": prior for name, prior in MIDPOINT.items()},
    "log_scale": LOG_SCALE,
}

# Standard deviations of what belongs to one market.
PROPERTY_SD, MARKET_SD, PERIOD_SD, LEAD_TILT_SD, MARKET_MIDPOINT_SD = 0.23, 0.7, 0.3, 0.3, 0.05
SPELL_DAYS, SPELL_SD, SPELL_FADES_DAYS = 28, 0.11, 200  # of busy and slow spells of booking, for all nights alike

BUSY_NARROWING = 0.45  # a busy night's neighbours sell sooner too
ORDINARY_FILL = 0.6
LATE_DAYS = 14
HOST_SHAPE_REACH = 0.25  # a host whose prices swing further than this has seen that guests pay for it


def view_terms(host_view: np.ndarray) -> dict[str, np.ndarray]:
    return {"host_dearer": np.maximum(host_view, 0), "host_cheaper": np.minimum(host_view, 0)}


def peak(demand: np.ndarray) -> np.ndarray:
    """By night, the log traffic over that of the week around it."""
    return demand - uniform_filter1d(demand, WEEK)


def midpoint_terms(
    lead: np.ndarray,
    demand: np.ndarray,
    peak: np.ndarray,
    host_shape: np.ndarray,
    market_fill: np.ndarray,
    premium: np.ndarray,
) -> np.ndarray:
    """MIDPOINT × rows. `demand` (log traffic) and `host_shape` (the host's log price) are against the usual."""
    terms = {
        "level": np.ones(len(lead)),
        "late": lateness(lead),
        "demand": demand,
        "peak": peak,
        "host_shape": HOST_SHAPE_REACH * np.tanh(host_shape / HOST_SHAPE_REACH),
        "market_fill": market_fill - ORDINARY_FILL,
        "premium": premium,
    }
    return np.array([terms[name] for name in MIDPOINT])


def lateness(lead: np.ndarray) -> np.ndarray:
    return np.clip(1 - lead / LATE_DAYS, 0, 1)


def earliness(lead: np.ndarray) -> np.ndarray:
    """About 1 at seven weeks."""
    return np.sqrt(lead / 50)
