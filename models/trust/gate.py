"""Estimates the host's approval function from their decisions.

    chance of approval = ceiling / (1 + exp((move − tolerance) / softness))

A move is a week's mean log of the model's price over what the host is used to: the geometric mean of their usual
price and the price in force. Rises and cuts are estimated apart.
"""

import numpy as np
from scipy.special import expit, log_softmax, logit, logsumexp

from nightrate.models.core.curves import Curves
from nightrate.models.core.days import to_days, week_number
from nightrate.models.core.grouped import first_known, group_mean, group_sum
from nightrate.models.core.priors import TrustPriors
from nightrate.models.demand.host_prices import usual_view
from nightrate.models.history.log import Log

MOVES = np.arange(0.005, 1, 0.01)  # the middles of the bins in which decisions are counted
MEMORY_DAYS = 90  # a decision this old counts 1/e
SMALLEST_STEP = 0.03
CAUTION = 0.25  # the quantile of the host's tolerance that is acted on
# The posterior's grid. Half of the prior lies on a host whose answer does not depend on the size of the move, and the
# other half is log-normal around 22%, which is a guess.
_TOLERANCES = np.r_[np.arange(0.02, 0.8, 0.01), 100]
_LOG_PRIOR = np.r_[log_softmax(-((np.log(_TOLERANCES[:-1] / 0.22) / 0.6) ** 2) / 2 - np.log(_TOLERANCES[:-1])), 0]
_SOFTNESSES, _CEILINGS = np.array([0.01, 0.025, 0.04, 0.06]), np.array([0.5, 0.65, 0.8, 0.9, 0.95, 0.995])


def count_decisions(log: Log, curves: Curves) -> np.ndarray:
    """Count the host's recent decisions as (cuts, rises) × size of move × (not approved, approved).

    A property's week in one batch is one decision, and older ones weigh less.
    """
    rows = log.decisions
    rows = rows[to_days(rows["as_of"]) > log.span.today - 2 * MEMORY_DAYS]
    prop, night, day = log.portfolio.locate(rows["property_id"]), to_days(rows["stay_date"]), to_days(rows["as_of"])
    baseline, arm = (rows["market_rate"] * rows["anchor"] * rows["day_signal"]).to_numpy(), rows["arm"].to_numpy()
    known = (prop >= 0) & log.span.holds(night) & (baseline * arm > 0)
    known &= rows["status"].isin(["approved", "rejected", "overridden"]).to_numpy()
    prop, night, day, baseline, arm = (values[known] for values in (prop, night, day, baseline, arm))
    usual, before = usual_view(curves, prop, night), log.listed_rates.decided(prop, night, day - 1)
    in_force = np.log(before["base"] * before["day_signal"] * before["arm"] / baseline)
    move = np.log(arm) - used_to(usual, np.where(before["approved"] == 1, in_force, np.nan))
    approved = (rows["status"] == "approved").to_numpy()[known]
    _, week, nights = np.unique(
        (day * 2**16 + week_number(night)) * 2**24 + prop, return_inverse=True, return_counts=True
    )
    weight = np.exp((day - log.span.today) / MEMORY_DAYS) / nights[week]
    # The mean takes in all of a week's nights. That of its few rejected ones alone would be larger by chance.
    move = group_mean(week, move, 0)[week]
    size = np.minimum(np.abs(move) * len(MOVES), len(MOVES) - 1).astype(int)
    cell = ((move > 0) * len(MOVES) + size) * 2 + approved
    return group_sum(cell, weight, 4 * len(MOVES)).reshape(2, len(MOVES), 2)


def used_to(usual: np.ndarray, in_force: np.ndarray) -> np.ndarray:
    """Return the log price that the host is used to: the mean of `usual` and `in_force`, or `usual` if that is NaN.

    All are logs over the baseline price.
    """
    return (usual + first_known(in_force, usual)) / 2


def largest_step(counts: np.ndarray, priors: TrustPriors) -> float:
    """Return the move up to which the host approves nearly as often as they do a small one, or infinity.

    `counts` is MOVES × (not approved, approved), for one direction. Without a decision there is no limit.
    """
    if not counts.any():
        return np.inf
    # Without the host's own share among the ceilings, many decisions would make a miss of the grid look like a limit.
    # A host who rejects most moves is not taken to do so at random.
    ceilings = np.r_[_CEILINGS, np.clip(counts[:, 1].sum() / counts.sum(), _CEILINGS[0], _CEILINGS[-1])]
    tolerance, softness, ceiling = np.meshgrid(_TOLERANCES, _SOFTNESSES, ceilings, indexing="ij")
    chance = ceiling[..., None] * expit((tolerance[..., None] - MOVES) / softness[..., None]) + 1e-3
    log_posterior = np.log(chance) @ counts[:, 1] + np.log1p(-chance) @ counts[:, 0] + _LOG_PRIOR[:, None, None]
    posterior = np.exp(log_posterior - logsumexp(log_posterior))
    place = np.searchsorted(posterior.sum(axis=(1, 2)).cumsum(), CAUTION)
    if place >= len(_TOLERANCES) - 1:
        return np.inf
    step = _TOLERANCES[place] - (posterior * softness).sum() * logit(priors.gate_approval)
    return max(round(float(step), 2), SMALLEST_STEP)
