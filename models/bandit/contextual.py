"""Warms up a bandit from a confounded log, by adjusting for the contexts in which each arm was chosen.

It fits  logit P(success) = context·δ + basis(arm)·(β + u[task]),  with Gaussian priors, and asks how each arm would
have done over all of a task's logged cases. Epidemiologists call this standardisation, or the g-formula.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from nightrate.models.bandit.arms import ArmGrid
from nightrate.models.core.grouped import group_sum, ratio, sum_rows

# Prior standard deviations, in log odds.
CONTEXT_SPREAD, LEVEL_SPREAD, TREND_SPREAD = 1.0, 2.0, 2.0
DEPARTURES = (0.1, 0.2, 0.4, 0.8, 1.6)  # of arms and tasks from the common trend. The log's evidence chooses one.
CAUTION = 1.0  # standard errors by which an arm starts below its estimate
NEWTON_STEPS, SETTLED = 50, 1e-3


class Cases(NamedTuple):
    """Arrays with an entry per row of a log. A row stands for `trials` tries with the same outcome."""

    task: np.ndarray
    arm: np.ndarray  # a position in the flattened grid
    success: np.ndarray
    trials: np.ndarray
    context: np.ndarray  # rows × features, from `context_features`


class _Fit(NamedTuple):
    shared: np.ndarray  # δ, then β
    own: np.ndarray  # u: tasks × basis
    covariance: np.ndarray  # of β + u: tasks × basis × basis
    evidence: float  # the log marginal likelihood, by Laplace's approximation


def context_features(context: pd.DataFrame) -> np.ndarray:
    """Return rows × features: numbers standardised, with a missing one as average, and labels one-hot."""
    features = [np.empty((len(context), 0))]
    for _, column in context.items():
        if pd.api.types.is_numeric_dtype(column):
            centred = (column.astype(float) - column.astype(float).mean()).fillna(0).to_numpy()
            features.append(ratio(centred, np.sqrt((centred**2).sum() / max(len(centred), 1)), empty=0)[:, None])
        else:
            codes, labels = pd.factorize(column, use_na_sentinel=False)
            features.append(np.eye(len(labels))[codes])
    return np.hstack(features)


def contextual_counts(arms: ArmGrid, cases: Cases, size: int, caution: float = CAUTION) -> np.ndarray:
    """Turn logged trials into pseudo-counts per bandit arm, adjusted for covariates by a logistic regression.

    Shape: `size` tasks (separate bandits) × coarse × fine multipliers × (successes, failures).

    An arm counts for as many trials as its standard error is worth, and at most for an even share of the task's log.
    It starts `caution` standard errors low. Without that, Thompson sampling spends the first episodes on the arms
    that the log knows least about, and the warm-up saves nothing. Such an arm has few trials, so it is still tried,
    and live outcomes soon overrule the caution.
    """
    shape = (size, *arms.values.shape)
    if not len(cases.task):
        return np.zeros((*shape, 2))
    basis = _basis(arms)
    fit = _likeliest_fit(cases, basis, size)
    delta, beta = np.split(fit.shared, [cases.context.shape[1]])
    tried = _by_cell(cases, cases.trials, size, len(basis))
    logged = tried.sum(axis=1, keepdims=True)

    # An error in a task's level is common to all of its arms, so only the contrast with the logged mix counts.
    contrast = basis - ratio(tried @ basis, logged, empty=0)[:, None]
    variance = ((contrast @ fit.covariance) * contrast).sum(axis=2).reshape(shape).mean(axis=2, keepdims=True)
    curve = (((beta + fit.own) @ basis.T).reshape(shape) - caution * np.sqrt(variance)).reshape(size, -1)
    ease = cases.context @ delta
    successes = [group_sum(cases.task, cases.trials * expit(ease + level[cases.task]), size) for level in curve.T]
    chance = ratio(np.column_stack(successes), logged, empty=0.5).reshape(shape)

    # Equal trials across the fine levels, or each layer's marginal would be confounded by the other.
    typical = chance.mean(axis=2, keepdims=True)
    worth = ratio(np.ones_like(variance), typical * (1 - typical) * variance, empty=np.inf)
    trials = np.minimum(worth, logged[:, :, None] / len(arms.coarse)) / len(arms.fine)
    return trials[..., None] * np.stack([chance, 1 - chance], axis=-1)


def _basis(arms: ArmGrid) -> np.ndarray:
    """Return a design matrix with a row per arm: an intercept, its log scaled to ±1, and coarse-level dummies."""
    position = np.log(arms.values.ravel())
    trend = ratio(2 * position - position.min() - position.max(), np.ptp(position), empty=0)
    return np.column_stack([np.ones(len(trend)), trend, np.eye(len(arms.coarse)).repeat(len(arms.fine), axis=0)])


def _likeliest_fit(cases: Cases, basis: np.ndarray, size: int) -> _Fit:
    """Fit the logistic model of success under ever wider priors, until the marginal likelihood falls."""
    features, width = cases.context.shape[1], basis.shape[1]
    best = _Fit(np.zeros(features + width), np.zeros((size, width)), np.empty(0), -np.inf)
    for departure in DEPARTURES:
        steps = [departure] * (width - 2)
        shared = np.array([*[CONTEXT_SPREAD] * features, LEVEL_SPREAD, TREND_SPREAD, *steps])
        own = np.array([LEVEL_SPREAD, 2 * departure, *steps])
        fit = _fit(cases, basis, shared**-2, own**-2, start=best)
        if fit.evidence < best.evidence:
            break
        best = fit
    return best


def _fit(cases: Cases, basis: np.ndarray, shared_prior: np.ndarray, own_prior: np.ndarray, start: _Fit) -> _Fit:
    """Fit the logistic model of success to its posterior mode by Newton's method. The priors are precisions.

    Each task's block is eliminated first (a Schur complement), so the work is linear in the number of tasks.
    """
    context, features, size = cases.context, cases.context.shape[1], len(start.own)

    def log_odds(shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Return each logged case's log odds of success under these shared and per-task coefficients."""
        return context @ shared[:features] + ((shared[features:] + own) @ basis.T)[cases.task, cases.arm]

    def log_posterior(shared: np.ndarray, own: np.ndarray) -> float:
        odds = log_odds(shared, own)
        likelihood = cases.trials @ (cases.success * odds - np.logaddexp(0, odds))
        return float(likelihood - (shared_prior @ shared**2 + (own**2 @ own_prior).sum()) / 2)

    shared, own = start.shared, start.own
    height = log_posterior(shared, own)
    for _ in range(NEWTON_STEPS):
        chance = expit(log_odds(shared, own))
        residual, weight = cases.trials * (cases.success - chance), cases.trials * chance * (1 - chance)
        weighted = weight[:, None] * context
        by_task = _by_cell(cases, residual, size, len(basis)) @ basis
        block = basis.T @ (_by_cell(cases, weight, size, len(basis))[:, :, None] * basis)
        cross = np.concatenate([basis.T @ _by_cell(cases, weighted, size, len(basis)), block], axis=2)
        total = cross.sum(axis=0)
        hessian = np.vstack([np.hstack([context.T @ weighted, total[:, :features].T]), total]) + np.diag(shared_prior)

        inverse = np.linalg.inv(block + np.diag(own_prior))
        follows = inverse @ cross  # how each task's u gives way when a shared coefficient moves
        schur = hessian - np.tensordot(cross, follows, axes=([0, 1], [0, 1]))
        own_gradient = by_task - own_prior * own
        gradient = np.concatenate([residual @ context, by_task.sum(axis=0)]) - shared_prior * shared
        step = np.linalg.solve(schur, gradient - np.tensordot(own_gradient, follows, axes=2))
        own_step = (inverse @ own_gradient[:, :, None])[:, :, 0] - follows @ step
        if (longest := max(np.abs(step).max(), np.abs(own_step).max())) < SETTLED:
            break
        # A full step overshoots where an arm nearly always fails or succeeds.
        share = 1.0
        while (higher := log_posterior(shared + share * step, own + share * own_step)) < height:
            if (share := share / 2) * longest < SETTLED:
                break
        shared, own, height = shared + share * step, own + share * own_step, higher

    moved = np.eye(len(shared))[features:] - follows
    covariance = inverse + moved @ np.linalg.inv(schur) @ moved.transpose(0, 2, 1)
    priors = np.log(shared_prior).sum() + size * np.log(own_prior).sum()
    occam = (priors + np.linalg.slogdet(inverse)[1].sum() - np.linalg.slogdet(schur)[1]) / 2
    return _Fit(shared, own, covariance, height + occam)


def _by_cell(cases: Cases, values: np.ndarray, size: int, arms: int) -> np.ndarray:
    """Sum a value of each logged case by task and arm. Shape: tasks × arms × any further axes of `values`."""
    return sum_rows(cases.task * arms + cases.arm, values, size * arms).reshape(size, arms, *values.shape[1:])
