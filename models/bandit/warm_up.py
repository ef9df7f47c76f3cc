"""Weighs each row of an earlier policy's log, under the paper's four warm-up conditions."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.grouped import group_sum, ratio

PAPER_CONDITIONS = ("cold", "importance", "blended", "unblended")
CONDITIONS = (*PAPER_CONDITIONS, "contextual")  # the fifth fits a model in place of weights: see contextual.py


class LoggedTrials(NamedTuple):
    """Arrays with an entry per row. A row stands for `trials` tries of one arm."""

    task: np.ndarray
    arm: np.ndarray
    trials: np.ndarray
    context: np.ndarray  # a label for the circumstances that the earlier policy looked at
    propensity: np.ndarray | None = None  # the chance that this arm was executed, where the log has it


def blend_weight(successes: np.ndarray, full_trust: int = 200, least: int = 30) -> np.ndarray:
    """Return the weight α given to past data: min(1, successes / `full_trust`), or 0 below `least` successes."""
    return np.minimum(1, successes / full_trust) * (successes >= least)


def history_weights(condition: str, history: LoggedTrials, alpha: np.ndarray) -> np.ndarray:
    """Return how much each past trial counts when a bandit starts from a log, under the scheme `condition`.

    "cold" gives 0, "unblended" 1, "blended" the task's entry in `alpha`, and "importance" an importance weight.
    """
    if condition == "importance":
        return importance_weights(history, len(alpha))
    return {"cold": np.zeros_like(alpha), "blended": alpha, "unblended": np.ones_like(alpha)}[condition][history.task]


def importance_weights(history: LoggedTrials, size: int) -> np.ndarray:
    """Return importance weights towards a policy that tries all arms alike, as a new bandit does.

    A task's weights are scaled to add up to its effective sample size, (Σw)² / Σw². Unscaled, they would claim more
    evidence than the log holds.
    """
    propensity = history.propensity
    if propensity is None:  # it is then the arm's share of the trials with the same task and context
        trials, circumstances = pd.Series(history.trials), [history.task, history.context]
        of_arm = trials.groupby([*circumstances, history.arm]).transform("sum")
        propensity = (of_arm / trials.groupby(circumstances).transform("sum")).to_numpy(dtype=float)
    weights = 1 / propensity
    first, second = (group_sum(history.task, history.trials * weights**power, size) for power in (1, 2))
    return weights * ratio(first, second, empty=0)[history.task]
