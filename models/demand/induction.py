"""Backward induction: what a unit is worth unsold, and the price that follows."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

LOWEST, HIGHEST = 0.7, 1.45  # of market_rate × anchor: beyond them the fitted curve is a guess
GRID = np.geomspace(LOWEST, HIGHEST, 17)
# More rooms than this are sold in blocks. That bounds the work, and hotels' bookings do come in clumps.
MOST_BLOCKS = 10
STEPS_WITH_SEVERAL_UNITS = 6


class Future(NamedTuple):
    """Nights × stretches of time, from the last moment back to now."""

    guests: np.ndarray  # expected to ask, and not to cancel
    midpoint: np.ndarray
    scale: np.ndarray  # nights

    def of(self, nights: np.ndarray) -> "Future":
        return Future(*(values[nights] for values in self))


def best_prices(future: Future, units: np.ndarray) -> np.ndarray:
    """The best log price in each stretch, if that many units (at least 1, and maybe fractional) are still left."""
    blocks = np.clip(np.rint(units), 1, MOST_BLOCKS).astype(int)
    future = future._replace(guests=future.guests * (blocks / units)[:, None])
    prices = np.empty(future.guests.shape)
    for count in np.unique(blocks):
        prices[blocks == count] = _induct(future.of(blocks == count), count)
    return prices


def _induct(future: Future, units: int) -> np.ndarray:
    """V(n) gains max over p of chance(p) × (p − (V(n) − V(n − 1))) in each step, which sells at most one unit."""
    steps = 1 if units == 1 else STEPS_WITH_SEVERAL_UNITS
    value = np.zeros((len(future.scale), units))
    prices = np.empty(future.guests.shape)
    for stretch in range(future.guests.shape[1]):
        paying = expit((future.midpoint[:, stretch, None] - np.log(GRID)) / future.scale[:, None])
        buyers = future.guests[:, stretch, None] * paying / steps
        # With several units a second buyer in one step is not lost, so the chance stays near the mean.
        chance = -np.expm1(-buyers) if units == 1 else np.tanh(buyers)
        for _ in range(steps):
            gain = chance[:, None] * (GRID - np.diff(value, prepend=0)[:, :, None])
            value += gain.max(axis=2)
        prices[:, stretch] = _peak(gain[:, -1])
    return prices


def _peak(gain: np.ndarray) -> np.ndarray:
    """The top of a parabola through the best grid points, so that a price moves smoothly from day to day."""
    middle = np.clip(gain.argmax(axis=1), 1, len(GRID) - 2)
    before, at, after = (gain[np.arange(len(gain)), middle + step] for step in (-1, 0, 1))
    shift = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-300)
    return np.log(GRID[middle]) + np.clip(shift, -1, 1) * np.log(GRID[1] / GRID[0])


def expected_sales(buyers: np.ndarray, units: np.ndarray) -> np.ndarray:
    """About the mean of min(buyers, units): exact for Poisson buyers and one unit, and sharper with more units."""
    sharpness = 1 + np.log(np.maximum(units, 1)) / 2
    return units * (-np.expm1(-((buyers / np.maximum(units, 1)) ** sharpness))) ** (1 / sharpness)
