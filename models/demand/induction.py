"""Finds by backward induction what a unit is worth unsold, and the best price (Gallego and van Ryzin, 1994)."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

# More rooms than this are sold in blocks. That bounds the work, and hotels' bookings do come in clumps.
MOST_BLOCKS = 10
STEPS_WITH_SEVERAL_UNITS = 6

_AROUND = np.array([[-1], [0], [1]])


class Future(NamedTuple):
    """The guests still to come, as nights × periods of lead time, from the last moment back to now."""

    guests: np.ndarray  # expected to ask, and not to cancel
    midpoint: np.ndarray
    scale: np.ndarray  # nights
    charge: np.ndarray  # nights: a sale shuts out longer stays too, so it costs this many times the unit's worth

    def of(self, nights: np.ndarray) -> "Future":
        """Return the forecast of guests for only these nights."""
        return Future(*(values[nights] for values in self))


class Plan(NamedTuple):
    """The best prices, and the opportunity cost of a sale, from the backward induction."""

    prices: np.ndarray  # nights × periods: the best log price, if that many units are still left
    worth: np.ndarray  # by night: what a sale in the current period gives up, which is `charge` × later revenue


def best_plan(future: Future, units: np.ndarray, grid: np.ndarray, cost: np.ndarray | float = 0.0) -> Plan:
    """Find by backward induction each night's most profitable log price in each period left before the stay.

    It also returns the opportunity cost of a sale now. `units` are those left: at least 1, and may be fractional.

    `grid` has the prices to try, evenly spaced in logs. `cost` is that of a sold night, on the grid's scale.
    """
    blocks = np.clip(np.rint(units), 1, MOST_BLOCKS).astype(int)
    future = future._replace(guests=future.guests * (blocks / units)[:, None])
    prices, worth, cost = np.empty(future.guests.shape), np.empty(len(units)), np.broadcast_to(cost, len(units))
    for count in np.unique(blocks):
        rows = blocks == count
        part = future.of(rows), grid, cost[rows]
        prices[rows], worth[rows] = _induct_one(*part) if count == 1 else _induct(*part, count)
    return Plan(prices, worth)


def _induct(future: Future, grid: np.ndarray, cost: np.ndarray, units: int) -> Plan:
    """Find the best prices by backward induction for nights with several units, selling at most one a step.

    In a step, V(n) gains the maximum over p of chance(p) × (p − (V(n) − V(n − 1))).
    """
    value, nights = np.zeros((len(future.scale), units)), np.arange(len(future.scale))
    prices = np.empty(future.guests.shape)
    for period in range(future.guests.shape[1]):
        paying = expit((future.midpoint[:, period, None] - np.log(grid)) / future.scale[:, None])
        # A second buyer in one step is not lost, so the chance stays near the mean.
        chance = np.tanh(future.guests[:, period, None] * paying / STEPS_WITH_SEVERAL_UNITS)
        for _ in range(STEPS_WITH_SEVERAL_UNITS):
            worth = np.diff(value, prepend=0)
            gain = chance[:, None] * (grid - (cost[:, None] + future.charge[:, None] * worth)[:, :, None])
            best = gain.argmax(axis=2)
            value += chance[nights[:, None], best] * (grid[best] - cost[:, None] - worth)
        middle = np.clip(gain[:, -1].argmax(axis=1), 1, len(grid) - 2)
        prices[:, period] = _peak(grid, middle, gain[nights, -1, middle + _AROUND])
    return Plan(prices, future.charge * worth[:, -1])


def _induct_one(future: Future, grid: np.ndarray, cost: np.ndarray) -> Plan:
    """Find the best prices by backward induction for one-unit nights, climbing from the last period's best."""
    size, log_grid = len(future.scale), np.log(grid)
    value, middle, gain = np.zeros(size), np.full(size, len(grid) // 2), np.empty((3, size))
    prices = []
    for guests, midpoint in zip(future.guests.T, future.midpoint.T, strict=True):
        rows: slice | np.ndarray = slice(None)
        worth = future.charge * value
        for _ in grid:
            near = middle[rows] + _AROUND
            buyers = guests[rows] / (1 + np.exp((log_grid[near] - midpoint[rows]) / future.scale[rows]))
            gain[:, rows] = before, at, after = -np.expm1(-buyers) * (grid[near] - cost[rows] - worth[rows])
            middle[rows] = np.clip(near[1] + np.where(after > at, 1, -1 * (before > at)), 1, len(grid) - 2)
            rows = np.arange(size)[rows][middle[rows] != near[1]]
            if not len(rows):
                break
        prices.append(_peak(grid, middle, gain))
        chance = -np.expm1(-guests / (1 + np.exp((prices[-1] - midpoint) / future.scale)))
        value += gain.max(axis=0) + chance * (worth - value)
    return Plan(np.array(prices).T, worth)


def _peak(grid: np.ndarray, middle: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Return the log price at the top of a parabola through three grid points, so that prices move smoothly."""
    before, at, after = gain
    shift = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-300)
    return np.log(grid)[middle] + np.clip(shift, -1, 1) * np.log(grid[1] / grid[0])


def expected_sales(buyers: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Approximate the mean of min(buyers, units): exact for Poisson buyers and one unit, and sharper with more."""
    sharpness = 1 + np.log(np.maximum(units, 1)) / 2
    return units * (-np.expm1(-((buyers / np.maximum(units, 1)) ** sharpness))) ** (1 / sharpness)
