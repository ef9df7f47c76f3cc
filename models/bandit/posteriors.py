"""Turns counts of successes and failures into Beta posteriors, in the way of each of the paper's agents.

Counts are tasks × … × coarse × fine × (successes, failures). A layer's posterior is tasks × … × arms × (alpha, beta),
and NaN for an arm that is locked.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nightrate.models.bandit import sharing
from nightrate.models.bandit.arms import ArmGrid

PRIOR = 2.0  # Beta(2, 2)
UNLOCK_ABOVE = 25.0
SHARED_LAYER_STRENGTH = 200.0

Layers = dict[str, np.ndarray]  # "coarse" and "fine", or "joint"


class Tasks(NamedTuple):
    """The problems that are learned side by side."""

    arms: ArmGrid
    cluster: np.ndarray  # a number per task
    traits: np.ndarray  # tasks × traits

    def regrouped(self, counts: np.ndarray) -> "Tasks":
        """Return the tasks with their clusters reassigned by k-means on their success rates."""
        return self._replace(cluster=sharing.regrouped(_by_layer(counts)["coarse"], self.cluster))


def beta_control(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return Beta posteriors with each coarse × fine pair as its own arm, and no sharing between tasks."""
    return {"joint": PRIOR + counts.reshape(*counts.shape[:-3], -1, 2)}


def factored(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return separate Beta posteriors for the coarse and the fine multipliers. Each outcome counts in both."""
    return _with_prior(counts, np.zeros_like)


def hier_ts(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return each bandit's Beta posteriors, from its own counts plus a prior from the others of its cluster."""
    return _with_prior(counts, lambda own: sharing.from_cluster(own, tasks.cluster))


def metadata_hier_ts(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return each bandit's Beta posteriors, with a prior from all others, weighted by the similarity of traits."""
    return _with_prior(counts, lambda own: sharing.from_similar(own, tasks.traits))


def deep_hier_ts(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return each bandit's Beta posteriors, with a prior from its cluster, which has one from the other clusters."""
    return _with_prior(counts, lambda own: sharing.from_tree(own, tasks.cluster))


def deep_hier_ts_v2(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return Beta posteriors whose coarse prior is as strong as a cluster's tasks agree. All share a fine prior."""
    coarse, fine = _by_layer(counts).values()
    strength = sharing.adaptive_strength(coarse, tasks.cluster)
    return {
        "coarse": PRIOR + coarse + sharing.from_tree(coarse, tasks.cluster, strength),
        "fine": PRIOR + fine + sharing.capped(fine.sum(axis=0) - fine, SHARED_LAYER_STRENGTH),
    }


def coarse_to_fine(counts: np.ndarray, tasks: Tasks) -> Layers:
    """Return Beta posteriors with only the neutral fine level open until the best coarse arm has α + β > 25.

    The fine levels then refine that arm: they start from its posterior, and count what happened on it alone.
    """
    coarse = deep_hier_ts(counts, tasks)["coarse"]
    best = (tasks.arms.worth("coarse") * coarse[..., 0] / coarse.sum(axis=-1)).argmax(axis=-1)[..., None, None]
    leader = np.take_along_axis(coarse, best, axis=-2)
    within = np.take_along_axis(counts, best[..., None], axis=-3)[..., 0, :, :]
    fine = PRIOR + within + sharing.capped(np.maximum(leader - PRIOR - within, 0), sharing.PEER_STRENGTH)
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
    """Return each layer's Beta posterior: the flat prior, its own counts, and those `lent` by other tasks."""
    return {layer: PRIOR + own + lent(own) for layer, own in _by_layer(counts).items()}
