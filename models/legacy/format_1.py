"""Prices with a demand model of stored format 1, which had no calendar. Its numbers must not change."""

import numpy as np
import pandas as pd
from scipy.special import logit

from nightrate.models.calibration.day_signal import size_weight
from nightrate.models.core.days import weekday
from nightrate.models.demand.induction import Future, best_plan
from nightrate.models.demand.outlook import Outlook

EXPLORATION = np.array([-0.04, -0.02, 0, 0.02, 0.04])
_GRID = np.geomspace(0.7, 1.45, 17)

Priced = tuple[Outlook, Future, np.ndarray, np.ndarray]


def price(fitted: pd.DataFrame, nights: pd.DataFrame, noise: np.ndarray) -> Priced:
    """Price nights with a demand model saved in the oldest format, adding `noise` to the log prices.

    It returns the nights' remaining selling time, the forecast of guests, the chosen log prices, and the log prices at
    which to forecast sales, which here are the same. Prices are nights × time steps until the stay.
    """
    outlook = Outlook(fitted.assign(stands_for=4), nights)
    own = {name: values.to_numpy() for name, values in fitted.items()}
    rate_level, view = nights["rate_level"].to_numpy(), nights["host_view"].to_numpy()
    traffic = {
        "busy": logit(0.04 + 0.92 * nights["occupancy"].to_numpy()) - logit(0.04 + 0.92 * own["usual_occupancy"]),
        "rate_level": rate_level,
        "weekend": np.isin(weekday(nights["night"].to_numpy()), (4, 5)) - 2 / 7,
        "room_to_stay": outlook.room[:, 0],
        "own_pace": size_weight(nights["rooms"].to_numpy()) * (nights["fill"].to_numpy() - own["usual_fill"]),
        "host_view": view,
        "host_view_squared": view**2,
    }
    midpoint = {
        "level": 1,
        "rate_level": rate_level,
        "market_fill": own["market_fill"] - 0.6,
        "premium": own["premium"],
    }
    usual_room = outlook.by_step("usual_room")
    narrowing = own["traffic_room_to_stay"][:, None] * np.clip(usual_room - usual_room[:, -1:], outlook.to_orphan, 0)
    by_night = np.sum([own[f"traffic_{name}"] * term for name, term in traffic.items()], axis=0)
    future = outlook.future(
        np.exp(outlook.by_step("traffic") + by_night[:, None] + narrowing),
        own["own_midpoint"] + sum(own[f"midpoint_{name}"] * term for name, term in midpoint.items()),
        host_view=np.zeros(len(nights)),
    )
    crowded = future._replace(guests=future.guests * (1 + 0.25 * outlook.longer_stays()[:, None]))
    best = best_plan(crowded, np.maximum(outlook.units, 1), _GRID).prices
    path = outlook.baseline + own["trust"][:, None] * (best - outlook.baseline) + noise[:, None]
    path = np.clip(path, *np.log(_GRID[[0, -1]]))
    return outlook, future, path, path
