"""Computes 95% bootstrap intervals over seeds, for any statistic of their means."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

RESAMPLES = 2000
ENOUGH_SEEDS = 10  # with fewer, no resample reaches as far as a 95% interval should


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def estimate(*samples: np.ndarray, of: Callable[..., np.ndarray] = np.asarray) -> Estimate:
    """Return a statistic with its 95% bootstrap interval over seeds, which are each sample's first axis.

    `of` gets each sample's mean over seeds, with the resamples on the first axis.
    All samples are resampled alike, so comparisons are paired. Plain percentiles are too narrow with few seeds, so
    they are widened to agree with Student's t.
    """
    seeds = len(samples[0])
    even = np.full(seeds, 1 / seeds)
    shares = np.vstack([even, np.random.default_rng(0).multinomial(seeds, even, RESAMPLES) / seeds])
    values = of(*(np.tensordot(shares, sample, axes=1) for sample in samples))
    tail = stats.norm.cdf(np.sqrt(seeds / (seeds - 1)) * stats.t.ppf(0.025, seeds - 1))
    low, high = np.quantile(values[1:], [tail, 1 - tail], method="nearest")
    return Estimate(float(values[0]), float(low), float(high))


def ratio_of(top: np.ndarray, bottom: np.ndarray) -> Estimate:
    """Estimate the ratio of two means, with its interval."""
    return estimate(top, bottom, of=np.divide)
