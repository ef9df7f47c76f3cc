"""Draws every guest who will ever ask, before any price is set."""

from dataclasses import dataclass

import numpy as np

from nightrate.models.research.simulation.demand import (
    Demand,
    SimulatedPortfolio,
    late_factor,
    lead_shares,
    stay_shares,
)
from nightrate.models.research.simulation.limits import draw_limits
from nightrate.models.research.simulation.scenarios import MAX_LEAD, MAX_STAY, Scenario

NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Guests:
    """One entry per guest, in order of arrival."""

    day: np.ndarray
    prop: np.ndarray
    check_in: np.ndarray
    nights: np.ndarray
    limit: np.ndarray  # for the whole stay
    cancels: np.ndarray  # the day on which a booking would be cancelled, or NEVER


def stay_totals(nightly: np.ndarray, prop: np.ndarray, check_in: np.ndarray, nights: np.ndarray) -> np.ndarray:
    """Sum an array of properties × nights over each stay."""
    running = np.zeros((nightly.shape[0], nightly.shape[1] + 1))
    np.cumsum(nightly, axis=1, out=running[:, 1:])
    return running[prop, check_in + nights] - running[prop, check_in]


def draw_guests(scenario: Scenario, portfolio: SimulatedPortfolio, demand: Demand, rng: np.random.Generator) -> Guests:
    """Draw every guest who will look at a property, in order of arrival, with a stay and the most they would pay."""
    counts = rng.poisson(demand.arrivals[:, :-MAX_STAY])
    prop, check_in = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    day = check_in - rng.choice(MAX_LEAD, len(prop), p=lead_shares(scenario))
    on_sale = np.flatnonzero((day >= portfolio.listed[prop]) & (check_in >= portfolio.opens[prop]))
    order = on_sale[np.argsort(day[on_sale] + rng.random(len(on_sale)))]
    prop, check_in, day = prop[order], check_in[order], day[order]

    count, lead = len(day), check_in - day
    nights = 1 + rng.choice(MAX_STAY, count, p=stay_shares(scenario))
    multiple = draw_limits(scenario.limit_shape, scenario.limit_spread, count, rng) * late_factor(scenario, lead)
    limit = stay_totals(demand.value, prop, check_in, nights) * multiple
    cancelling = rng.random(count) < cancel_chance(scenario, lead)
    cancels = np.where(cancelling, day + 1 + (rng.random(count) * lead).astype(int), NEVER)
    return Guests(day, prop, check_in, nights, limit, cancels)


def cancel_chance(scenario: Scenario, lead: np.ndarray) -> np.ndarray:
    """Return the chance of cancelling by lead time. It is 0 on the day, and `cancel_share` over all guests."""
    usual = lead_shares(scenario) @ -np.expm1(-np.arange(MAX_LEAD) / 20)
    return scenario.cancel_share * -np.expm1(-lead / 20) / usual
