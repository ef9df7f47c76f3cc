"""A longer minimum stay, where a short one would stand in the way of the longer stays still to come."""

import numpy as np
import pandas as pd

FAR_DAYS = 45
BUSY = 0.25  # in log sales, over those of the usual sold night
LONG_ENOUGH = 2.5  # times the property's own minimum: where most stays are short, turning them away loses money


def suggested_min_stays(nights: pd.DataFrame) -> np.ndarray:
    """Return one night over the property's own minimum stay for busy far nights, and NaN for the others."""
    own, mean_stay = nights["minimum_nights"].fillna(1), nights["mean_stay"]
    worth_it = (nights["lead"] > FAR_DAYS) & (nights["demand"] > BUSY) & (mean_stay >= LONG_ENOUGH * own)
    return np.where(worth_it, own + 1, np.nan)
