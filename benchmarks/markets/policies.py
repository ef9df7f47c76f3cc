"""Simple reference policies. Like any other, they learn the state of the calendar from the tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nightrate.models.core.tables import Tables
from nightrate.models.research.simulation.world import World


def old_rule(tables: Tables, as_of: pd.Timestamp, horizon: int) -> pd.DataFrame:
    """Recommend nothing, so that the host goes on as before."""
    return pd.DataFrame(columns=["property_id", "stay_date", "price"])


@dataclass(frozen=True)
class VendorRules:
    """The host's base and occupancy signal, with up to 30% off over the last 15 days or 20% off a gap of 1-2 nights."""

    world: World

    def __call__(self, tables: Tables, as_of: pd.Timestamp, horizon: int) -> pd.DataFrame:
        world, day = self.world, self.world.day_of(as_of)
        nights = slice(day, day + horizon)
        free = world.portfolio.rooms[:, None] > units_taken(world, tables["reservations"])
        before, after = free_neighbours(free)
        gap = (free & (before + after < 2))[:, nights]
        discount = np.maximum(0.3 * np.maximum(0, 1 - np.arange(horizon) / 15), 0.2 * gap)
        price = world.host.base[:, nights] * world.host.occupancy_signal(nights) * (1 - discount)
        return world.by_night(day, price=world.listable(price))


def units_taken(world: World, reservations: pd.DataFrame) -> np.ndarray:
    """How many units `reservations` hold, by property and night. Cancelled ones hold none."""
    held = reservations[reservations["status"] != "cancelled"]
    steps = np.zeros((len(world.properties), len(world.dates) + 1), int)
    np.add.at(steps, world.positions(held["property_id"], held["check_in"]), 1)
    np.add.at(steps, world.positions(held["property_id"], held["check_out"]), -1)
    return steps.cumsum(axis=1)[:, :-1]


def free_neighbours(free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How many nights in a row are free just before each night, and just after it."""
    return _free_before(free), _free_before(free[:, ::-1])[:, ::-1]


def _free_before(free: np.ndarray) -> np.ndarray:
    count = np.arange(1, free.shape[1] + 1)
    run = count - np.maximum.accumulate(np.where(free, 0, count), axis=1)
    return np.pad(run[:, :-1], ((0, 0), (1, 0)))
