"""Runs the demand agent of stored formats 1 and 2, from what such a version learned about each night."""

import numpy as np
import pandas as pd

from nightrate.models.agents.interface import Choice, SaleCurve, sticky_uniform
from nightrate.models.calibration.day_signal import MIN_ROOMS_FOR_INVENTORY
from nightrate.models.core.curves import Curve, Curves
from nightrate.models.legacy import format_1, format_2

# The columns of a stored night that were learned. The others were the books and bounds of that morning.
LEARNED = (
    *("market_rate", "rate_level", "occupancy", "fill", "level_factor"),
    *("host_view", "host_shape", "demand", "peak", "lead_tilt", "market_pace"),
)


def choose(posterior: pd.DataFrame, nights: pd.DataFrame, seed: int) -> Choice:
    """Choose each night's price multiplier and forecast its occupancy, with a model saved by an older release."""
    first = "learned" not in posterior
    release, by = (format_1, "property_id") if first else (format_2, "cluster_id")
    steps = release.EXPLORATION
    noise = steps[(sticky_uniform(nights, seed, "demand", by=by) * len(steps)).astype(int)]
    fitted = posterior.set_index("property_id").loc[nights["property_id"]]
    outlook, future, path, expected = release.price(fitted, nights, noise)
    sold, damping = outlook.units_sold(future, expected, 0 if first else format_2.TRAFFIC_VARIANCE)
    by_pickup, rooms = nights["fill"] * (nights["units_sold"] + nights["units_left"]), nights["rooms"].to_numpy()
    occupancy = np.where(rooms >= MIN_ROOMS_FOR_INVENTORY, (sold + by_pickup) / 2, sold) / rooms
    trust = fitted["trust"] if first else fitted["trust"] * (1 + fitted["learned"]) / 2
    guests = future.guests.sum(axis=1) * damping
    curve = SaleCurve(guests, outlook.halfway_price(future), future.scale, trust.to_numpy())
    return Choice(np.exp(path[:, -1] - outlook.baseline[:, -1]), np.full(len(nights), 1 / len(steps)), occupancy, curve)


def dated_curves(nights: pd.DataFrame) -> Curves:
    """Pivot an old saved model's nightly rows into a properties × nights array for each fitted column.

    With these, the model can price on later mornings.
    """
    ids = pd.Index(nights["property_id"].unique())
    by_night = {}
    for name in nights.columns.intersection(LEARNED):
        table = nights.pivot(index="property_id", columns="night", values=name).reindex(ids)
        # Properties in other time zones start a night earlier or later.
        values = table.ffill(axis=1).bfill(axis=1).to_numpy(dtype=float)
        by_night[name] = Curve(int(table.columns[0]), values, np.arange(len(ids)))
    return Curves(ids, by_night=by_night)
