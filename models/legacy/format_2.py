"""Prices with a demand model of stored format 2, which had no limit on a move. Its numbers must not change."""

import numpy as np
import pandas as pd

from nightrate.models.demand.induction import Future, best_plan
from nightrate.models.demand.outlook import Outlook
from nightrate.models.legacy.format_1 import Priced

EXPLORATION = np.array([-0.05, -0.025, 0, 0.025, 0.05])
TRAFFIC_VARIANCE = 0.25
_GRID = np.geomspace(0.45, 3.2, 29)


def price(fitted: pd.DataFrame, nights: pd.DataFrame, noise: np.ndarray) -> Priced:
    """Price nights with a demand model saved in the older format 2, adding `noise` to the log prices.

    It returns the nights' remaining selling time, the forecast of guests, the chosen log prices, and the log prices at
    which to forecast sales, which lie nearer the host's. Prices are nights × time steps until the stay.
    """
    outlook, future, move = _best_move(fitted, nights)
    learned, rise = fitted["learned"].to_numpy()[:, None], _ordinary_rise(fitted, nights)[:, None]
    unproven = np.maximum(1 - 0.22 / np.maximum((1 - learned) * rise, 1e-9), 0)
    path = _untaught(outlook, nights) + move - unproven * np.clip(move, 0, rise) + noise[:, None]
    hosts = outlook.baseline + nights["host_view"].to_numpy()[:, None]
    return outlook, future, path, hosts + (0.4 + 0.6 * learned) * (path - hosts)


def _ordinary_rise(fitted: pd.DataFrame, nights: pd.DataFrame) -> np.ndarray:
    """Return, per night, the log price rise that the model wants on an ordinary far night of its property."""
    _, first, own = np.unique(pd.factorize(nights["property_id"])[0], return_index=True, return_inverse=True)
    ordinary = nights.iloc[first].assign(
        **dict.fromkeys(["demand", "peak", "lead_tilt", "host_shape", "host_view", "market_pace"], 0.0),
        **dict.fromkeys(["day_signal", "room_to_stay", "occupancy"], 1.0),
        lead=364,
        units_held=0,
        units_sold=0,
        units_left=nights["rooms"].iloc[first],
    )
    return np.maximum(_best_move(fitted.iloc[first], ordinary)[2][own, -1], 0)


def _untaught(outlook: Outlook, nights: pd.DataFrame) -> np.ndarray:
    """Return the default log price, nights × time steps: the host's usual one, nudged by market booking pace."""
    return outlook.baseline + 0.3 * nights["market_pace"].to_numpy()[:, None]


def _best_move(fitted: pd.DataFrame, nights: pd.DataFrame) -> tuple[Outlook, Future, np.ndarray]:
    """Find the most profitable change from the default log price, scaled down by how far the fit is trusted.

    It returns the nights' remaining selling time, the forecast of guests, and that change as nights × time steps.
    """
    outlook, view = Outlook(fitted, nights), nights["host_view"].to_numpy()
    terms = {
        "level": 1,
        "demand": nights["demand"].to_numpy(),
        "peak": nights["peak"].to_numpy(),
        "host_shape": 0.25 * np.tanh(nights["host_shape"].to_numpy() / 0.25),
        "market_fill": fitted["market_fill"].to_numpy() - 0.6,
        "premium": fitted["premium"].to_numpy(),
    }
    midpoint = sum(fitted[f"midpoint_{name}"].to_numpy() * term for name, term in terms.items())
    midpoint = midpoint + view + fitted["own_midpoint"].to_numpy()
    future = outlook.future(outlook.sales_a_day(busy_narrowing=0.45), midpoint, view)
    centred = future._replace(charge=1 + 0.35 * outlook.longer_stays(), midpoint=future.midpoint - midpoint[:, None])
    best = best_plan(centred, np.maximum(outlook.units, 1), _GRID).prices + midpoint[:, None]
    trust = (fitted["trust"] * (0.8 + 0.2 * fitted["learned"])).to_numpy()[:, None]
    return outlook, future, trust * (best - _untaught(outlook, nights))
