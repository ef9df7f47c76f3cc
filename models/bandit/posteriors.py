"""Turns counts of successes and failures into Beta posteriors, with a prior from other tasks, in each agent's way.

Counts are tasks × … × coarse × fine × (successes, failures), or for one layer tasks × … × arms × (successes, failures).
Any axes in between hold separate experiments. A layer's posterior is tasks × … × arms × (alpha, beta), and NaN for an
arm that is locked.
"""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import vq

from nightrate.models.bandit.arms import ArmGrid
from nightrate.models.core.grouped import ratio, sum_rows

PRIOR = 2.0  # Beta(2, 2)
UNLOCK_ABOVE = 25.0
SHARED_LAYER_STRENGTH = 200.0
PEER_STRENGTH = 20.0  # the most observations that peers lend to one arm
GLOBAL_STRENGTH = 10.0  # the most that the other clusters lend to a cluster
STRENGTH_RANGE = (2.0, 200.0)
STRENGTH_INERTIA = 50.0  # observations at which the measured spread counts as much as PEER_STRENGTH
TRIALS_TO_MOVE = 20
KMEANS_ROUNDS = 20

Layers = dict[str, np.ndarray]  # "coarse" and "fine", or "joint"


class Tasks(NamedTuple):
    """The problems that are learned side by side."""

    arms: ArmGrid
    cluster: np.ndarray  # a number per task
    traits: np.ndarray  # tasks × traits

    def regrouped(self, counts: np.ndarray) -> "Tasks":
        """Return the tasks with their clusters reassigned by k-means on their success rates."""
        return self._replace(cluster=regrouped(_by_layer(counts)["coarse"], self.cluster))


def beta_control(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return Beta posteriors with each coarse × fine pair as its own arm, and no sharing between tasks."""
    return {"joint": PRIOR + counts.reshape(*counts.shape[:-3], -1, 2)}


def factored(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return separate Beta posteriors for the coarse and the fine multipliers. Each outcome counts in both."""
    return _with_prior(counts, np.zeros_like)


def hier_ts(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return each bandit's Beta posteriors, from its own counts plus a prior from the others of its cluster."""
    return _with_prior(counts, lambda own: capped(_cluster_total(own, tasks.cluster) - own, PEER_STRENGTH))


def metadata_hier_ts(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return each bandit's Beta posteriors, with a prior from all others, weighted by the similarity of traits."""
    return _with_prior(counts, lambda own: from_similar(own, tasks.traits))


def deep_hier_ts(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return each bandit's Beta posteriors, with a prior from its cluster, which has one from the other clusters."""
    return _with_prior(counts, lambda own: from_tree(own, tasks.cluster))


def deep_hier_ts_v2(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return each bandit's Beta posteriors for its coarse and fine arms, with priors from the other bandits.

    The coarse prior comes from its cluster, and is stronger the more that cluster's success rates agree. The fine prior
    comes from all the others alike.
    """
    coarse, fine = _by_layer(counts).values()
    strength = adaptive_strength(coarse, tasks.cluster)
    return {
        "coarse": PRIOR + coarse + from_tree(coarse, tasks.cluster, strength),
        "fine": PRIOR + fine + capped(fine.sum(axis=0) - fine, SHARED_LAYER_STRENGTH),
    }


def coarse_to_fine(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return Beta posteriors for coarse and fine price multipliers, unlocking the fine ones once data suffice.

    Until the best coarse arm has α + β > 25, every fine level but the one nearest 1 is NaN. The fine levels then refine
    that arm: they start from its posterior, and count what happened on it alone.
    """
    coarse = deep_hier_ts(counts, tasks)["coarse"]
    best = (tasks.arms.worth("coarse") * coarse[..., 0] / coarse.sum(axis=-1)).argmax(axis=-1)[..., None, None]
    leader = np.take_along_axis(coarse, best, axis=-2)
    within = np.take_along_axis(counts, best[..., None], axis=-3)[..., 0, :, :]
    fine = PRIOR + within + capped(np.maximum(leader - PRIOR - within, 0), PEER_STRENGTH)
    neutral = np.arange(len(tasks.arms.fine)) == np.abs(np.log(tasks.arms.fine)).argmin()
    unlocked = leader.sum(axis=-1, keepdims=True).round(9) > UNLOCK_ABOVE
    return {"coarse": coarse, "fine": np.where(unlocked | neutral[:, None], fine, np.nan)}


Mechanism = Callable[[np.ndarray, Tasks], Layers]
MECHANISMS: dict[str, Mechanism] = {
    mechanism.__name__: mechanism
    for mechanism in (factored, hier_ts, metadata_hier_ts, deep_hier_ts, deep_hier_ts_v2, coarse_to_fine, beta_control)
}


def _by_layer(counts: np.ndarray) -> Layers:
    """Sum coarse × fine counts of successes and failures into counts per coarse level and per fine level."""
    return {"coarse": counts.sum(axis=-2), "fine": counts.sum(axis=-3)}


def _with_prior(counts: np.ndarray, lent: Callable[[np.ndarray], np.ndarray]) -> Layers:
    """Return Beta posteriors for the coarse and the fine arms: a flat prior + own counts + `lent(own counts)`."""
    return {layer: PRIOR + own + lent(own) for layer, own in _by_layer(counts).items()}


def capped(counts: np.ndarray, strength: float | np.ndarray) -> np.ndarray:
    """Scale counts down to at most `strength` observations, at the same success rate."""
    return counts * strength / np.maximum(counts.sum(axis=-1, keepdims=True), strength)


def from_tree(counts: np.ndarray, cluster: np.ndarray, strength: float | np.ndarray = PEER_STRENGTH) -> np.ndarray:
    """Return each bandit's prior counts: its cluster's other bandits' plus a capped number from other clusters.

    The sum is scaled down to at most `strength` observations. No observation enters twice.
    """
    total = _cluster_total(counts, cluster)
    return capped(total - counts + capped(np.maximum(counts.sum(axis=0) - total, 0), GLOBAL_STRENGTH), strength)


def from_similar(counts: np.ndarray, traits: np.ndarray) -> np.ndarray:
    """Return prior counts from all other tasks, weighted by ((1 + cosine) / 2)² of their standardised traits.

    That weight is an inner product of short vectors, so no tasks × tasks matrix is ever built.
    """
    known = ~np.isnan(traits)
    centred = np.where(known, traits - ratio(np.nansum(traits, axis=0), known.sum(axis=0)), 0).round(9)
    standard = ratio(centred, centred.std(axis=0), empty=0)
    direction = ratio(standard, np.linalg.norm(standard, axis=1, keepdims=True), empty=0)
    lifted = np.column_stack([np.ones(len(traits)), direction])
    features = np.einsum("ti,tj->tij", lifted, lifted).reshape(len(traits), -1) / 2
    rows = counts.reshape(len(counts), -1)
    others = features @ (features.T @ rows) - (features**2).sum(axis=1, keepdims=True) * rows
    return capped(np.maximum(others, 0).reshape(counts.shape), PEER_STRENGTH)


def adaptive_strength(counts: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Return the observations that a cluster's prior is worth: many if its tasks agree, and few if they differ.

    It is 1/ρ − 1, with the beta-binomial correlation ρ estimated from Pearson's χ² by the method of moments.
    """
    trials = counts.sum(axis=-1, keepdims=True)
    total = _cluster_total(trials, cluster)
    rate = ratio(_cluster_total(counts[..., :1], cluster), total, empty=0)
    variance = trials * rate * (1 - rate)
    freedom = (variance > 0) * (1 - ratio(trials, total, empty=1))
    excess = ratio((counts[..., :1] - trials * rate) ** 2, variance, empty=0) - freedom
    excess, evidence = (
        _cluster_total(part, cluster).sum(axis=-2, keepdims=True)
        for part in (excess, freedom * np.maximum(trials - 1, 0))
    )
    correlation = (excess + STRENGTH_INERTIA / (PEER_STRENGTH + 1)) / (evidence + STRENGTH_INERTIA)
    weakest, strongest = STRENGTH_RANGE
    return 1 / np.clip(correlation, 1 / (strongest + 1), 1 / (weakest + 1)) - 1


def regrouped(counts: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Recluster tasks by k-means on their success rates per arm. A task with few trials keeps its cluster."""
    moving = counts.sum(axis=(1, 2)) >= TRIALS_TO_MOVE
    if not moving.any():
        return cluster
    # An arm that a task has hardly tried takes the task's overall rate.
    smoothed = counts[moving] + capped(counts[moving].sum(axis=1, keepdims=True), 4)
    rates = smoothed[..., 0] / smoothed.sum(axis=-1)
    cluster = cluster.copy()
    for _ in range(KMEANS_ROUNDS):
        labels, member, sizes = np.unique(cluster[moving], return_inverse=True, return_counts=True)
        centres = sum_rows(member, rates, len(labels)) / sizes[:, None]
        nearest, distance = vq(rates, centres)
        closer = distance < np.linalg.norm(rates - centres[member], axis=1) - 1e-6
        if not closer.any():
            break
        cluster[moving] = labels[np.where(closer, nearest, member)]
    else:
        logging.getLogger(__name__).warning("The online clusters had not converged after %d rounds.", KMEANS_ROUNDS)
    return cluster


def _cluster_total(counts: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Replace each task's counts with their sum over its cluster."""
    return sum_rows(cluster, counts, cluster.max() + 1)[cluster]
