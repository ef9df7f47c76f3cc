"""Chooses an arm by Thompson sampling on value × chance, and computes the probability of each choice."""

from functools import cache

import numpy as np
from scipy.special import digamma, ndtri, polygamma

DRAWS = 1024
ROWS_AT_ONCE = 8


@cache
def _normal_draws(arms: int) -> np.ndarray:
    """Return fixed quasi-random standard normal draws, as arms × DRAWS."""
    from scipy.stats import qmc  # slow to import, and the default agent has no use for it

    return np.ascontiguousarray(ndtri(qmc.Sobol(arms, rng=0).random(DRAWS)).T, dtype=np.float32)


def choice_chances(alpha: np.ndarray, beta: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the chance that each arm has the highest value × Beta(alpha, beta) draw. All are rows × arms.

    Each Beta is taken as a logit-normal with the same logit moments, over fixed quasi-random draws. Fresh Beta
    draws would change every choice whenever one count changes; this way the chances move smoothly.
    An arm whose alpha is NaN is locked, and never wins.
    """
    arms = alpha.shape[1]
    centre, spread = digamma(alpha) - digamma(beta), np.sqrt(polygamma(1, alpha) + polygamma(1, beta))
    locked = np.isnan(centre)
    # The highest value / (1 + exp(−logit)) is the lowest of its inverse. Single precision is ample for a ranking.
    centre, spread, inverse = (
        np.where(locked, if_locked, part).astype(np.float32)[:, :, None]
        for part, if_locked in ((-centre, 0), (-spread, 0), (1 / values, np.inf))
    )
    wins = np.empty(alpha.shape)
    for start in range(0, len(alpha), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        cost = (1 + np.exp(centre[rows] + spread[rows] * _normal_draws(arms))) * inverse[rows]
        wins[rows] = np.bitwise_count(np.packbits(cost == cost.min(axis=1, keepdims=True), axis=2)).sum(axis=2)
    return wins / wins.sum(axis=1, keepdims=True)


def pick(chances: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Return the arm on which each number in [0, 1) falls, given rows × arms of chances."""
    return np.minimum((np.cumsum(chances, axis=1) <= uniform[:, None]).sum(axis=1), chances.shape[1] - 1)


def draw(posterior: np.ndarray, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the arm of one fresh Thompson draw from … × arms × (alpha, beta)."""
    worth = rng.beta(posterior[..., 0], posterior[..., 1]) * values
    return np.fmax(worth, -1).argmax(axis=-1)  # fmax drops the NaN of a locked arm
