"""Backward induction: what a unit is worth unsold, and the price that follows (Gallego and van Ryzin, 1994)."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

# More rooms than this are sold in blocks. That bounds the work, and hotels' bookings do come in clumps.
MOST_BLOCKS = 10
STEPS_WITH_SEVERAL_UNITS = 6

_AROUND = np.array([[-1], [0], [1]])


class Future(NamedTuple):
    """Nights × stretches of time, from the last moment back to now."""

    guests: np.ndarray  # expected to ask, and not to cancel
    midpoint: np.ndarray
    scale: np.ndarray  # nights
    charge: np.ndarray  # nights: a sale shuts out longer stays too, so it costs this many times the unit's worth

    def of(self, nights: np.ndarray) -> "Future":
        return Future(*(values[nights] for values in self))


def best_prices(future: Future, units: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The best log price in each stretch, if that many units (at least 1, and maybe fractional) are still left.

    `grid` has the prices to try, evenly spaced in logs.
    """
    blocks = np.clip(np.rint(units), 1, MOST_BLOCKS).astype(int)
    future = future._replace(guests=future.guests * (blocks / units)[:, None])
    prices = np.empty(future.guests.shape)
    for count in np.unique(blocks):
        part = future.of(blocks == count)
        prices[blocks == count] = _induct_one(part, grid) if count == 1 else _induct(part, count, grid)
    return prices


def _induct(future: Future, units: int, grid: np.ndarray) -> np.ndarray:
    """V(n) gains max over p of chance(p) × (p − (V(n) − V(n − 1))) in each step, which sells at most one unit."""
    value, nights = np.zeros((len(future.scale), units)), np.arange(len(future.scale))
    prices = np.empty(future.guests.shape)
    for stretch in range(future.guests.shape[1]):
        paying = expit((future.midpoint[:, stretch, None] - np.log(grid)) / future.scale[:, None])
        # A second buyer in one step is not lost, so the chance stays near the mean.
        chance = np.tanh(future.guests[:, stretch, None] * paying / STEPS_WITH_SEVERAL_UNITS)
        for _ in range(STEPS_WITH_SEVERAL_UNITS):
            worth = np.diff(value, prepend=0)
            gain = chance[:, None] * (grid - (future.charge[:, None] * worth)[:, :, None])
            best = gain.argmax(axis=2)
            value += chance[nights[:, None], best] * (grid[best] - worth)
        middle = np.clip(gain[:, -1].argmax(axis=1), 1, len(grid) - 2)
        prices[:, stretch] = _peak(grid, middle, gain[nights, -1, middle + _AROUND])
    return prices


def _induct_one(future: Future, grid: np.ndarray) -> np.ndarray:
    """The same for one unit, which is most nights. The gain has one peak, so it is climbed from the last stretch's."""
    size, log_grid = len(future.scale), np.log(grid)
    value, middle, gain = np.zeros(size), np.full(size, len(grid) // 2), np.empty((3, size))
    prices = []
    for guests, midpoint in zip(future.guests.T, future.midpoint.T, strict=True):
        rows: slice | np.ndarray = slice(None)
        cost = future.charge * value
        for _ in grid:
            near = middle[rows] + _AROUND
            buyers = guests[rows] / (1 + np.exp((log_grid[near] - midpoint[rows]) / future.scale[rows]))
            gain[:, rows] = before, at, after = -np.expm1(-buyers) * (grid[near] - cost[rows])
            middle[rows] = np.clip(near[1] + np.where(after > at, 1, -1 * (before > at)), 1, len(grid) - 2)
            rows = np.arange(size)[rows][middle[rows] != near[1]]
            if not len(rows):
                break
        prices.append(_peak(grid, middle, gain))
        chance = -np.expm1(-guests / (1 + np.exp((prices[-1] - midpoint) / future.scale)))
        value += gain.max(axis=0) + chance * (cost - value)
    return np.array(prices).T


def _peak(grid: np.ndarray, middle: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The top of a parabola through the best grid points, so that a price moves smoothly from day to day."""
    before, at, after = gain
    shift = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-300)
    return np.log(grid)[middle] + np.clip(shift, -1, 1) * np.log(grid[1] / grid[0])


def expected_sales(buyers: np.ndarray, units: np.ndarray) -> np.ndarray:
    """About the mean of min(buyers, units): exact for Poisson buyers and one unit, and sharper with more units."""
    sharpness = 1 + np.log(np.maximum(units, 1)) / 2
    return units * (-np.expm1(-((buyers / np.maximum(units, 1)) ** sharpness))) ** (1 / sharpness)
