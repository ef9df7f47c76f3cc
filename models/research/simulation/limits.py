"""Draws what guests will pay, as a multiple of a night's value. No shape is the logistic that the agents assume."""

from typing import Literal

import numpy as np
from scipy import special

LimitShape = Literal["lognormal", "gamma", "weibull", "uniform", "two_segments", "heavy_tail"]

# Every limit lies on this range, so that even the heavy tail has a best price.
MULTIPLES = np.geomspace(0.05, 6.0, 2000)


def share_paying(shape: LimitShape, spread: float, multiple: np.ndarray) -> np.ndarray:
    """Return the share of guests willing to pay at least `multiple` times a night's value.

    `shape` names the distribution of willingness to pay, and `spread` is about the sd of its log.
    """
    z = np.log(multiple) / spread
    match shape:
        case "lognormal":
            return special.ndtr(-z)
        case "gamma":
            return special.gammaincc(spread**-2, multiple * spread**-2)
        case "weibull":
            return 0.5 ** np.exp(z * np.pi / np.sqrt(6))
        case "uniform":
            return np.clip(0.5 - (multiple - 1) / (spread * np.sqrt(12)), 0, 1)
        case "two_segments":
            return 0.7 * special.ndtr(-(z + 0.5) / 0.55) + 0.3 * special.ndtr(-(z - 1.3) / 0.55)
        case "heavy_tail":
            return special.stdtr(3, -z / 0.8)


def draw_limits(shape: LimitShape, spread: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw `count` guests' willingness to pay, as multiples of a night's value."""
    return np.interp(rng.random(count), 1 - share_paying(shape, spread, MULTIPLES), MULTIPLES)
