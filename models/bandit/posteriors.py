"""How each kind of Beta agent turns counts into posteriors."""

from typing import NamedTuple

import numpy as np

from nightrate.models.grouped import sum_rows

PRIOR = 2.0  # Beta(2, 2)
PEER_STRENGTH = 20.0  # the most observations that a cluster lends to one arm

# Counts are tasks × coarse × fine × (successes, failures). A layer's posterior is tasks × arms × (alpha, beta).


class Layers(NamedTuple):
    coarse: np.ndarray
    fine: np.ndarray


def by_layer(counts: np.ndarray) -> Layers:
    return Layers(counts.sum(axis=2), counts.sum(axis=1))


def capped(counts: np.ndarray, strength: float) -> np.ndarray:
    """The same success rate, from at most `strength` observations."""
    return counts * strength / np.maximum(counts.sum(axis=-1, keepdims=True), strength)


def flat(counts: np.ndarray) -> np.ndarray:
    """The control: every pair of levels is an arm of its own, and tasks share nothing."""
    return PRIOR + counts.reshape(len(counts), -1, 2)


def with_cluster_prior(counts: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """One layer's posterior, starting from what the other tasks in the cluster saw."""
    peers = sum_rows(cluster, counts, cluster.max() + 1)[cluster] - counts
    return PRIOR + counts + capped(peers, PEER_STRENGTH)
