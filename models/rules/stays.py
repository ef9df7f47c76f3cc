"""Choose each night's minimum stay."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nightrate.models.core.rule import Rule
from nightrate.models.rules.coverage import Coverage, optional

LONGEST_FOR_COSTS = 14  # nights. A guess: where it takes longer to cover the costs, the price is what is wrong.
FAR_DAYS = 45
BUSY = 0.25  # in log sales, over those of the usual sold night
LONG_ENOUGH = 2.5  # times the property's own minimum: where most stays are short, turning them away loses money


def min_stays(coverage: Coverage, nights: pd.DataFrame, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take the winning rule's minimum stay, or else the longest of the property's own and the suggested ones.

    It is shortened to fit a gap, but never to a stay that loses money. The second result flags the stays that are
    longer than the host's rules and the property's own minimum alone make them.
    """
    stated, gap = coverage.value("min_stay"), nights["gap_nights"].to_numpy()
    paying = shortest_paying_stay(price, optional(nights, "cost_per_night"), optional(nights, "cost_per_stay"))
    own = np.where(np.isnan(stated), np.fmax(nights["minimum_nights"].to_numpy(dtype=float), 1), stated)
    stay = np.where(np.isnan(stated), np.fmax(own, np.fmax(optional(nights, "suggested_min_stay"), paying)), own)
    stay = np.where(gap > 0, np.minimum(stay, np.fmax(gap, paying)), stay)
    return stay.astype(np.int64), stay > np.where(gap > 0, np.minimum(own, gap), own)


def shortest_paying_stay(price: np.ndarray, per_night: np.ndarray, per_stay: np.ndarray) -> np.ndarray:
    """Return the least n with n × (price − per_night) > per_stay. It is 1 where more nights would not help."""
    margin = price - np.nan_to_num(per_night)
    needed = np.floor(np.nan_to_num(per_stay) / np.where(margin > 0, margin, np.inf)) + 1
    return np.clip(needed, 1, LONGEST_FOR_COSTS)


def least_stated_min_stay(rules: Sequence[Rule], nights: pd.DataFrame) -> np.ndarray:
    """Return the shortest minimum stay that the rules can state for each night, whatever its occupancy, or NaN."""
    by_occupancy = [rule for rule in rules if rule.window and rule.min_stay]
    shares = [
        {rule.share_column: ((rule.occupancy_above or 0) + (rule.occupancy_below or 1)) / 2} for rule in by_occupancy
    ]
    return np.fmin.reduce([Coverage(rules, nights.assign(**share)).value("min_stay") for share in ({}, *shares)])


def suggested_min_stays(nights: pd.DataFrame) -> np.ndarray:
    """Return one night over the property's own minimum stay for busy far nights, and NaN for the others."""
    own, mean_stay = nights["minimum_nights"].fillna(1), nights["mean_stay"]
    worth_it = (nights["lead"] > FAR_DAYS) & (nights["demand"] > BUSY) & (mean_stay >= LONG_ENOUGH * own)
    return np.where(worth_it, own + 1, np.nan)
