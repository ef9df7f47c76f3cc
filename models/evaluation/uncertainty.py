"""Computes intervals for a mean whose observations come in correlated groups, such as the nights of one week."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit


class Interval(NamedTuple):
    mean: float
    low: float
    high: float


def clustered_mean(values: np.ndarray, group: np.ndarray, confidence: float, fewest_groups: int = 2) -> Interval:
    """Return the mean with a t interval from a cluster-robust standard error (Liang and Zeger, 1986).

    With fewer than `fewest_groups` groups, the interval is unbounded.
    """
    codes, groups = pd.factorize(group)
    mean, size = float(values.mean()) if len(values) else np.nan, len(groups)
    if size < fewest_groups:
        return Interval(mean, -np.inf, np.inf)
    spread = np.sqrt((np.bincount(codes, values - mean) ** 2).sum() * size / (size - 1)) / len(values)
    margin = float(stdtrit(size - 1, (1 + confidence) / 2) * spread)
    return Interval(mean, mean - margin, mean + margin)
