"""Choosing an arm on value × chance, with the chance of each choice known."""

from functools import cache

import numpy as np
from scipy.special import digamma, expit, ndtri, polygamma
from scipy.stats import qmc

DRAWS = 1024
ROWS_AT_ONCE = 200


@cache
def _normal_draws(arms: int) -> np.ndarray:
    return ndtri(qmc.Sobol(arms, rng=0).random(DRAWS))


def choice_chances(alpha: np.ndarray, beta: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The chance that each arm has the highest value × Beta(alpha, beta) draw. All are rows × arms.

    Each Beta is taken as a logit-normal with the same logit moments, over fixed quasi-random draws. Fresh Beta
    draws would change every choice whenever one count changes; this way the chances move smoothly.
    An arm whose alpha is NaN is locked, and never wins.
    """
    arms = alpha.shape[1]
    centre, spread = digamma(alpha) - digamma(beta), np.sqrt(polygamma(1, alpha) + polygamma(1, beta))
    values = np.broadcast_to(values, alpha.shape)
    wins = np.empty(alpha.shape)
    for start in range(0, len(alpha), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        draws = expit(centre[rows, None] + spread[rows, None] * _normal_draws(arms))
        best = _best(draws * values[rows, None])
        wins[rows] = (best[:, :, None] == np.arange(arms)).sum(axis=1)
    return wins / DRAWS


def pick(chances: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """The arm that each number in [0, 1) falls on, given rows × arms of chances."""
    return np.minimum((np.cumsum(chances, axis=1) <= uniform[:, None]).sum(axis=1), chances.shape[1] - 1)


def draw(posterior: np.ndarray, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One fresh Thompson draw from … × arms × (alpha, beta), for callers that need no chances."""
    return _best(rng.beta(posterior[..., 0], posterior[..., 1]) * values)


def _best(worth: np.ndarray) -> np.ndarray:
    return np.fmax(worth, -1).argmax(axis=-1)  # fmax drops the NaN of a locked arm
