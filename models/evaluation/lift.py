"""Estimates the agent's lift in revenue per available night from the live trial, by intention to treat."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from nightrate.models.core.grouped import group_mean, group_sum
from nightrate.models.pricing.live_trial import AGENT, BASELINE

LEAST_WEEKS = 4
LEAST_PER_GROUP = 20  # property-weeks, in weeks that hold both groups
LEAST_SELLING = 10  # of those, with any revenue
_MOST_SWEEPS = 200


@dataclass(frozen=True)
class Group:
    property_weeks: int
    available_nights: int
    revenue: float
    occupancy: float | None
    revenue_per_available_night: float | None


@dataclass(frozen=True)
class Lift:
    """A lift as a share of the baseline's revenue per available night, with its 95% interval."""

    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class TrialResult:
    currency: str
    weeks: int
    baseline: Group
    agent: Group
    booked_before: float  # the share of revenue that was booked before its week had a group
    lift: Lift | None
    too_little_data: str | None  # why there is no lift


class TreatmentEffect(NamedTuple):
    size: float
    standard_error: float


def trial_results(outcomes: pd.DataFrame) -> list[TrialResult]:
    """Estimate per currency the revenue gain of the model's prices over the control group's, in a live trial.

    `outcomes` has a row per property and week, from `week_outcomes`.
    """
    results = []
    for currency, weeks in outcomes.groupby("currency"):
        compared = weeks[weeks.groupby("week")["trial_group"].transform("nunique") > 1]
        shortfall = _shortfall(compared)
        lift = None if shortfall else _lift(weeks, int(compared["trial_group"].value_counts().min()))
        if not (lift or shortfall):
            shortfall = "Revenue varies so much that the lift has no upper bound."
        baseline, agent = (_group(weeks[weeks["trial_group"] == name]) for name in (BASELINE, AGENT))
        booked_before = float(weeks["revenue_booked_before"].sum() / (weeks["revenue"].sum() or 1))
        count = weeks["week"].nunique()
        results.append(TrialResult(str(currency), count, baseline, agent, booked_before, lift, shortfall))
    return results


def adjusted_effect(weeks: pd.DataFrame) -> TreatmentEffect:
    """Estimate the agent's effect τ by least squares, weighted by available nights, in this model:

        revenue / nights = property + week + β · (revenue and units on the books before) / nights + τ · agent.

    Week effects compare like with like when the share changes. The error is the HC2 sandwich (MacKinnon and White,
    1985) over property-weeks: each is drawn on its own, so neighbouring weeks' shared demand does not enter,
    while a week's nights count once.
    """
    weight = weeks["nights"].to_numpy()
    factors = [pd.factorize(weeks[name])[0] for name in ("property_id", "week")]
    revenue, *known = (
        _without_effects(weeks[name].to_numpy() / weight, factors, weight)
        for name in ("revenue", "revenue_before", "sold_before")
    )
    agent = _without_effects((weeks["trial_group"] == AGENT).to_numpy(dtype=float), factors, weight)
    root = np.sqrt(weight)
    design = root[:, None] * np.column_stack([agent, *known])
    solver = np.linalg.pinv(design, rcond=1e-8)
    coefficients = solver @ (root * revenue)
    residuals = root * revenue - design @ coefficients
    # The effects' part is exact where every property has every week, and close otherwise.
    leverage = sum(weight / group_sum(factor, weight, len(weight))[factor] for factor in factors)
    leverage = leverage - weight / weight.sum() + (design * solver.T).sum(axis=1)
    variance = np.sum((solver[0] * residuals) ** 2 / np.maximum(1 - leverage, 0.05))
    return TreatmentEffect(float(coefficients[0]), float(np.sqrt(variance)))


def _shortfall(compared: pd.DataFrame) -> str | None:
    """Say why the trial has too few weeks or sales to estimate a lift, or return None if it has enough."""
    if (weeks := compared["week"].nunique()) < LEAST_WEEKS:
        return f"It takes {LEAST_WEEKS} finished weeks with properties in both groups; so far: {weeks}."
    for name in (BASELINE, AGENT):
        revenue = compared["revenue"][compared["trial_group"] == name]
        if len(revenue) < LEAST_PER_GROUP or (revenue > 0).sum() < LEAST_SELLING:
            return (
                f"It takes {LEAST_PER_GROUP} property-weeks in each group, {LEAST_SELLING} of them with a sale. "
                f"In weeks with both groups, the {name} has {len(revenue)} and {(revenue > 0).sum()}."
            )
    return None


def _lift(weeks: pd.DataFrame, smaller_group: int) -> Lift | None:
    """Return the agent's relative gain in revenue per night with its 95% interval, or None if that is unbounded."""
    effect = adjusted_effect(weeks)
    sizes = effect.size + stdtrit(smaller_group - 1, 0.975) * effect.standard_error * np.array([0, -1, 1])
    # What all nights would have earned on the baseline, were the effect of that size.
    agent_nights = weeks["nights"][weeks["trial_group"] == AGENT].sum()
    baseline = (weeks["revenue"].sum() - sizes * agent_nights) / weeks["nights"].sum()
    return Lift(*np.maximum(sizes / baseline, -1).tolist()) if (baseline > 0).all() else None


def _group(weeks: pd.DataFrame) -> Group:
    """Total one trial group's property-weeks: nights, revenue, occupancy and revenue per available night."""
    nights, revenue = float(weeks["nights"].sum()), float(weeks["revenue"].sum())
    occupancy, per_night = (float(weeks["sold"].sum()) / nights, revenue / nights) if nights else (None, None)
    return Group(len(weeks), int(nights), revenue, occupancy, per_night)


def _without_effects(values: np.ndarray, factors: list[np.ndarray], weight: np.ndarray) -> np.ndarray:
    """Subtract property and week fixed effects by repeated demeaning. Dummy columns would not fit in memory."""
    tolerance = 1e-10 * np.abs(values).max()
    for _ in range(_MOST_SWEEPS):
        before = values
        for factor in factors:
            values = values - group_mean(factor, values, factor.max() + 1, weight)[factor]
        if np.abs(values - before).max() <= tolerance:
            return values
    logging.getLogger(__name__).warning("The trial's fixed effects had not converged after %d sweeps.", _MOST_SWEEPS)
    return values
