"""The terms of the demand model and their priors.

    sales a day = exp(traffic) × share(price) / share(baseline),    share(x) = 1 / (1 + exp((x − midpoint) / scale))

`price` is the log of the asking price over market_rate × anchor, and `baseline` the log of the day signal. Traffic and
midpoint are linear in the terms below. Traffic is thus the rate of sales at the baseline price, and only a departure
from it can teach anything about price: the baseline's own moves follow demand, and an imputed price is the baseline.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from nightrate.models.core.days import weekday
from nightrate.models.pricing.day_signal import size_weight


class Prior(NamedTuple):
    mean: float
    sd: float


TRAFFIC = {
    "busy": Prior(0.4, 0.3),
    "rate_level": Prior(0.0, 0.7),
    "weekend": Prior(0.0, 0.2),
    "room_to_stay": Prior(0.8, 0.3),
    "own_pace": Prior(0.5, 0.7),
    # Hosts charge more for nights that they know will sell. Without this term, dear prices would look harmless.
    "host_view": Prior(3.0, 2.0),
    "host_view_squared": Prior(0.0, 8.0),
}
MIDPOINT = {
    "level": Prior(0.03, 0.14),
    "late": Prior(-0.03, 0.07),
    "rate_level": Prior(0.0, 0.12),
    # A calendar that stays empty is partly a sign of prices that are too high, and a full one of the opposite.
    "market_fill": Prior(0.3, 0.15),
    # A flat that is dearer than its likes is partly better, and partly just overpriced.
    "premium": Prior(-0.5, 0.25),
}
PREMIUM = list(MIDPOINT).index("premium")
LOG_SCALE = Prior(float(np.log(0.18)), 0.2)

# Standard deviations of the departures at each level of pooling.
PROPERTY_TRAFFIC_SD, PROPERTY_MIDPOINT_SD = 0.25, 0.08
MARKET_TRAFFIC_SD, MARKET_PERIOD_SD, MARKET_MIDPOINT_SD = 0.4, 0.2, 0.05
PERIOD_SD = 1.5

# A property whose guests would pay 1% more than its price suggests also sells this many percent faster.
# It is fixed, so that differences between properties do not pass for evidence on the shared curve.
UNDERPRICING_PACE = 2.5
ORDINARY_FILL = 0.6
LATE_DAYS = 14


def traffic_terms(rows: pd.DataFrame, usual_occupancy: np.ndarray, usual_fill: np.ndarray) -> np.ndarray:
    """Rows × TRAFFIC."""

    def odds(occupancy: np.ndarray) -> np.ndarray:
        return logit(0.04 + 0.92 * occupancy)

    terms = {
        "busy": odds(rows["occupancy"].to_numpy()) - odds(usual_occupancy),
        "rate_level": rows["rate_level"],
        "weekend": np.isin(weekday(rows["night"].to_numpy()), (4, 5)) - 2 / 7,
        "room_to_stay": np.log(rows["room_to_stay"]),
        "own_pace": size_weight(rows["rooms"].to_numpy()) * (rows["fill"] - usual_fill),
        "host_view": rows["host_view"],
        "host_view_squared": rows["host_view"] ** 2,
    }
    return np.array([terms[name] for name in TRAFFIC]).T


def midpoint_terms(rows: pd.DataFrame, premium: np.ndarray, market_fill: np.ndarray) -> np.ndarray:
    """Rows × MIDPOINT."""
    terms = {
        "level": np.ones(len(rows)),
        "late": lateness(rows["lead"].to_numpy()),
        "rate_level": rows["rate_level"],
        "market_fill": market_fill - ORDINARY_FILL,
        "premium": premium,
    }
    return np.array([terms[name] for name in MIDPOINT]).T


def lateness(lead: np.ndarray) -> np.ndarray:
    return np.clip(1 - lead / LATE_DAYS, 0, 1)
