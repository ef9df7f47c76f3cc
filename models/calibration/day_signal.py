"""Computes the paper's four day signals from the six θ that weigh them."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Range(NamedTuple):
    default: float
    low: float
    high: float


THETA = {
    "theta_target": Range(0.65, 0.40, 0.90),
    "theta_occ": Range(0.20, 0.0, 0.50),
    "theta_urgency": Range(0.12, 0.0, 0.30),
    "theta_gap": Range(0.90, 0.60, 1.00),
    "theta_inv": Range(0.18, 0.0, 0.50),
    "theta_fill": Range(0.65, 0.0, 1.00),
}
SIGNAL_FLOOR, SIGNAL_CEILING = 0.82, 1.22
URGENCY_DAYS = 30
MIN_ROOMS_FOR_INVENTORY = 4


class Signals(NamedTuple):
    """The four day signals, each a factor on the price by night."""

    occupancy: np.ndarray
    gap: np.ndarray
    urgency: np.ndarray
    inventory: np.ndarray

    @property
    def unclamped(self) -> np.ndarray:
        """Multiply the price factors for occupancy, gap, urgency and inventory, with no floor or ceiling."""
        return self.occupancy * self.gap * self.urgency * self.inventory

    @property
    def product(self) -> np.ndarray:
        """Multiply the price factors for occupancy, gap, urgency and inventory, and clip to the floor and ceiling."""
        return np.clip(self.unclamped, SIGNAL_FLOOR, SIGNAL_CEILING)


def urgency(lead: np.ndarray, occupancy: np.ndarray) -> np.ndarray:
    """Return time pressure, from 0 a month ahead to 1 on the day, times the unsold share of the market."""
    return np.clip(1 - lead / URGENCY_DAYS, 0, 1) * np.maximum(0, 1 - occupancy)


def size_weight(rooms: np.ndarray) -> np.ndarray:
    """Return the weight of the inventory signal: 0 below four rooms, and 1 from ten."""
    return np.where(rooms >= MIN_ROOMS_FOR_INVENTORY, np.clip(np.sqrt(rooms / 10), 0.32, 1.0), 0.0)


def signals(theta: pd.DataFrame, nights: pd.DataFrame) -> Signals:
    """Compute each night's price factors for market occupancy, orphan gap, urgency and inventory.

    `theta` has a row of weights per property, and `nights["property"]` is a position in it.
    """
    prop = nights["property"].to_numpy()
    target, occ, urgent, gap, inv, fill = (theta[name].to_numpy()[prop] for name in THETA)
    occupancy = nights["occupancy"].to_numpy()
    return Signals(
        occupancy=1 + occ * (occupancy - target),
        gap=np.where(nights["gap"].to_numpy(), gap, 1.0),
        urgency=1 - urgent * urgency(nights["lead"].to_numpy(), occupancy),
        inventory=1 + inv * size_weight(nights["rooms"].to_numpy()) * (nights["fill"].to_numpy() - fill),
    )
