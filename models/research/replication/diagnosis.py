"""Measures why the paper's warm-up loses to a cold start, and which parts of the contextual one win."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.grouped import group_mean
from nightrate.models.research.replication.environment import sale_chance
from nightrate.models.research.replication.episodes import ARMS, CONTEXT, Experiment, Start, counts_given, run
from nightrate.models.research.replication.intervals import Estimate, ratio_of

EARLY = 50  # episodes: the paper's first checkpoint


class Diagnosis(NamedTuple):
    arms: pd.DataFrame  # by coarse level: its share of the history, its chance of a sale, and how often it is drawn
    parts: dict[str, Estimate]  # early regret over a cold start's, with one part of a warm-up at a time


def diagnose(world: Experiment, agent: str, starts: dict[str, Start]) -> Diagnosis:
    """Run each part of the warm-ups alone, and compare its early regret with a cold start's."""
    cold, blended, contextual = (starts[name] for name in ("cold", "blended", "contextual"))
    adjusted = counts_given(world, CONTEXT, caution=0)
    variants = {
        "blended": blended,
        "blended, θ alone": cold._replace(theta=blended.theta),
        "blended, posteriors alone": cold._replace(counts=blended.counts),
        "contextual": contextual,
        "contextual, without caution": contextual._replace(counts=adjusted),
        "contextual, on the weekday alone": contextual._replace(counts=counts_given(world, ["weekday"])),
        "contextual, on no context": contextual._replace(counts=counts_given(world, [])),
    }
    played = {name: run(world, agent, start, EARLY) for name, start in {"cold": cold, **variants}.items()}
    regret = {name: result.regret.sum(axis=1) for name, result in played.items()}

    history, level = world.history, _nearest_coarse_level(world.history.executed)
    signal = history.price / history.executed
    arms = {
        "logged": _coarse_level_shares(level),
        "weekends": _mean_by_coarse_level(level, world.past.weekend),
        "seen": _mean_by_coarse_level(level, history.sold),
        "adjusted": (adjusted[..., 0].sum(axis=-1) / adjusted.sum(axis=(-2, -1))).mean(axis=(0, 1)),
        "true": [sale_chance(world.scenario, world.past, signal * arm).mean() for arm in ARMS.coarse],
        **{
            name: _coarse_level_shares(_nearest_coarse_level(played[name].episodes.recommended))
            for name in ("cold", "blended", "contextual")
        },
    }
    return Diagnosis(
        pd.DataFrame(arms, index=ARMS.coarse), {name: ratio_of(regret[name], regret["cold"]) for name in variants}
    )


def _nearest_coarse_level(arms: np.ndarray) -> np.ndarray:
    return ARMS.nearest(arms.ravel()) // len(ARMS.fine)


def _coarse_level_shares(level: np.ndarray) -> np.ndarray:
    return np.bincount(level, minlength=len(ARMS.coarse)) / len(level)


def _mean_by_coarse_level(level: np.ndarray, values: np.ndarray) -> np.ndarray:
    return group_mean(level, values.ravel().astype(float), len(ARMS.coarse))
