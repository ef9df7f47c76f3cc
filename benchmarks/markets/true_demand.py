"""The yardstick: a policy that knows the true arrival rates and limit distribution, but no single guest.

Each night is a dynamic programme over the time and the units left. With V(u) the night's expected revenue from u
units, R the rate of requests that cover it and fit the calendar, and S the share who will pay,

    dV(u)/dt = R · S(p) · (p − ΔV(u)),    where p maximises S(p) · (p − κ · ΔV(u)).

κ ≥ 1 charges a sale for the longer stays that it shuts out of the neighbouring nights.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.markets.policies import free_neighbours, units_taken
from nightrate.models.core.tables import Tables
from nightrate.models.research.simulation.demand import late_factor, lead_shares, stay_shares
from nightrate.models.research.simulation.guests import cancel_chance
from nightrate.models.research.simulation.limits import MULTIPLES, LimitShape, share_paying
from nightrate.models.research.simulation.scenarios import MAX_LEAD, MAX_STAY, WINDOW
from nightrate.models.research.simulation.world import World

_COST_STEP = 0.005
_CHANCES = np.linspace(0, 1, 41)


class Requests(NamedTuple):
    """One coming week's requests that cover each night and fit the calendar, as (property, night) arrays."""

    expected: np.ndarray  # net of those who will cancel
    value: np.ndarray  # their typical limit for the night
    length: np.ndarray  # their mean length of stay


@dataclass(frozen=True)
class TrueDemand:
    world: World
    displacement: float = 0.45  # how much of a shut-out stay's other nights is lost for good

    def __call__(self, tables: Tables, as_of: pd.Timestamp, horizon: int) -> pd.DataFrame:
        world, day = self.world, self.world.day_of(as_of)
        horizon = min(horizon, WINDOW)
        reservations = tables["reservations"]
        reservations = reservations[reservations["check_out"] > as_of]
        left = (world.portfolio.rooms[:, None] - units_taken(world, reservations))[:, day : day + horizon + MAX_STAY]
        # A sold-out night is priced for the day on which a cancellation frees it.
        units = np.maximum(1, left[:, :horizon] + self._returning(reservations, day, horizon))
        weeks = self._requests(day, left > 0, units, paying=0.35)
        price, paying = self._best_prices(weeks, units)
        weeks = self._requests(day, left > 0, units, paying)
        price, _ = self._best_prices(weeks, units)
        return world.by_night(day, price=world.listable(price))

    def _returning(self, reservations: pd.DataFrame, day: int, horizon: int) -> np.ndarray:
        """Whole units that cancellations are expected to give back."""
        world = self.world
        held = reservations[reservations["status"] == "confirmed"]
        prop, check_in = world.positions(held["property_id"], held["check_in"])
        nights = (held["check_out"] - held["check_in"]).dt.days.to_numpy()
        lead = (held["check_in"] - held["booked_on"]).dt.days.to_numpy()
        chance = cancel_chance(world.scenario, lead)
        to_come = chance * np.clip((check_in - day + 1) / np.maximum(lead, 1), 0, 1)
        to_come /= 1 - chance + to_come
        steps = np.zeros((len(world.properties), len(world.dates) + 1))
        np.add.at(steps, (prop, check_in), to_come)
        np.add.at(steps, (prop, check_in + nights), -to_come)
        return steps.cumsum(axis=1)[:, day : day + horizon].round().astype(int)

    def _requests(self, day: int, free: np.ndarray, units: np.ndarray, paying: np.ndarray | float) -> list[Requests]:
        """Each week's requests from today on. A week's arrays start at its first night, as earlier ones are past."""
        scenario, demand, horizon = self.world.scenario, self.world.demand, units.shape[1]
        before, after = (np.minimum(run[:, :horizon], MAX_STAY - 1) for run in free_neighbours(free))
        fitting, fitting_nights = _fitting_stays(tuple(stay_shares(scenario)))
        lead = np.arange(MAX_LEAD)
        staying = lead_shares(scenario) * (1 - cancel_chance(scenario, lead))
        in_week, late_in_week = (
            np.convolve(np.pad(shares, (0, WINDOW)), np.ones(7))
            for shares in (staying, staying * late_factor(scenario, lead))
        )
        arrivals = demand.arrivals[:, day : day + horizon]
        starts = np.zeros(units.shape)  # expected sales that start next door, and so close in on a free night
        weeks = []
        for first in range(0, horizon, 7):
            span = horizon - first
            so_far = starts[:, first:]
            still_free = special.gammaincc(units[:, first:], so_far) if units.max() > 1 else np.exp(-so_far)
            fit = after[:, first:] * len(_CHANCES) + np.rint(still_free * (len(_CHANCES) - 1)).astype(int)
            count, late, nights = np.zeros((3, *fit.shape))
            for offset in range(min(MAX_STAY, span)):
                asking = arrivals[:, first : horizon - offset] * (before[:, first + offset :] >= offset)
                fits = asking * fitting[offset].take(fit[:, offset:])
                count[:, offset:] += fits * in_week[: span - offset]
                late[:, offset:] += fits * late_in_week[: span - offset]
                nights[:, offset:] += asking * fitting_nights[offset].take(fit[:, offset:]) * in_week[: span - offset]
                if offset == 0:
                    so_far += count * np.broadcast_to(paying, units.shape)[:, first:]
            some = 1e-12
            value = demand.value[:, day + first : day + horizon] * (late + some) / (count + some)
            weeks.append(Requests(count, value, (nights + some) / (count + some)))
        return weeks

    def _best_prices(self, weeks: list[Requests], units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This week's price for each night, and the share of guests who will pay it."""
        scenario = self.world.scenario
        best_multiple, best_share = _best_response(scenario.limit_shape, scenario.limit_spread)
        worth = np.zeros((*units.shape, units.max() + 1))  # V, by units left
        future, future_nights = np.zeros((2, *units.shape))
        for number, week in reversed(list(enumerate(weeks))):
            nights = slice(7 * number, None)
            future[:, nights] += week.expected
            future_nights[:, nights] += week.expected * week.length
            shut_out = np.maximum(0, future_nights[:, nights] / (future[:, nights] + 1e-12) - 1) / week.length
            kappa = 1 + self.displacement * shut_out
            steps = 2 + int(week.expected.max() / 2)
            value, count = week.value[..., None], week.expected[..., None] / steps
            to_index = kappa[..., None] / value / _COST_STEP
            total = np.zeros((2, *week.expected.shape))
            for _ in range(steps):
                marginal = np.diff(worth[:, nights], axis=2)
                cost = np.clip(marginal * to_index + 0.5, 0, len(best_share) - 1).astype(int)
                price, share = best_multiple[cost] * value, best_share[cost]
                worth[:, nights, 1:] += np.minimum(count * share, 1) * (price - marginal)
                if number == 0:
                    total += np.take_along_axis(np.stack([price, share]), units[None, ..., None] - 1, axis=3)[..., 0]
        return total[0] / steps, total[1] / steps


@cache
def _best_response(shape: LimitShape, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """For each cost of a sale, in steps of `_COST_STEP` values: the best price over value, and who will pay it."""
    share = share_paying(shape, spread, MULTIPLES)
    cost = np.arange(0, MULTIPLES[-1], _COST_STEP)
    best = np.argmax(share * (MULTIPLES - cost[:, None]), axis=1)
    return MULTIPLES[best], share[best]


@cache
def _fitting_stays(shares: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The share of stays that cover a night and fit, and the same weighted by their length.

    Axes: nights from check-in to that night, free nights after it, and the chance that a neighbour is still free.
    """
    offset, after = np.ogrid[:MAX_STAY, :MAX_STAY]
    length = (offset + after + 1)[..., None]
    fits = np.pad(shares, (1, MAX_STAY))[length] * _CHANCES ** (length - 1)
    return fits.cumsum(axis=1), (fits * length).cumsum(axis=1)
