"""Builds a task's prior from the counts of other tasks.

Counts are tasks × … × arms × (successes, failures). Any axes in between hold separate experiments.
"""

import logging

import numpy as np
from scipy.cluster.vq import vq

from nightrate.models.core.grouped import ratio, sum_rows

PEER_STRENGTH = 20.0  # the most observations that peers lend to one arm
GLOBAL_STRENGTH = 10.0  # the most that the other clusters lend to a cluster
STRENGTH_RANGE = (2.0, 200.0)
STRENGTH_INERTIA = 50.0  # observations at which the measured spread counts as much as PEER_STRENGTH
TRIALS_TO_MOVE = 20
KMEANS_ROUNDS = 20


def capped(counts: np.ndarray, strength: float | np.ndarray) -> np.ndarray:
    """Scale counts down to at most `strength` observations, at the same success rate."""
    return counts * strength / np.maximum(counts.sum(axis=-1, keepdims=True), strength)


def from_cluster(counts: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Return prior counts from the other tasks of each task's cluster, capped at PEER_STRENGTH."""
    return capped(_cluster_total(counts, cluster) - counts, PEER_STRENGTH)


def from_tree(counts: np.ndarray, cluster: np.ndarray, strength: float | np.ndarray = PEER_STRENGTH) -> np.ndarray:
    """Return prior counts from a task's cluster and, through it, the other clusters. No observation enters twice."""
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
