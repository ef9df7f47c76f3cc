"""Runs the paper's experiments, and takes its measures on them.

It also measures why the paper's warm-up loses to a cold start, and which parts of the contextual one win.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from nightrate.models.agents.outcomes import ARMS
from nightrate.models.bandit.posteriors import MECHANISMS
from nightrate.models.bandit.warm_up import CONDITIONS
from nightrate.models.core.grouped import group_mean
from nightrate.models.research.replication.environment import SCENARIOS, STANDARD, sale_chance
from nightrate.models.research.replication.episodes import (
    CONTEXT,
    AgentRun,
    Episodes,
    Experiment,
    Start,
    counts_given,
    run,
    warm_start,
)
from nightrate.models.research.replication.intervals import Estimate, estimate, ratio_of

EARLY = 50  # episodes: the paper's first checkpoint
CHAMPION, CONTROL = "hier_ts", "beta_control"
AGENTS = tuple(name for name in MECHANISMS if name != CONTROL)
EPISODES, LONG_RUN, CONVERGED_OVER, WINDOW = 200, 1000, 200, 10


class Diagnosis(NamedTuple):
    arms: pd.DataFrame  # by coarse level: its share of the history, its chance of a sale, and how often it is drawn
    parts: dict[str, Estimate]  # early regret over a cold start's, with one part of a warm-up at a time


def diagnose(world: Experiment, agent: str, starts: dict[str, Start]) -> Diagnosis:
    """Run an ablation of a bandit's warm starts, and return each variant's early regret over a cold start's.

    A table by coarse price multiplier comes too, with its sale rates and how often it was played.
    """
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

    history, size = world.history, len(ARMS.coarse)
    level, signal = _coarse_levels(history.executed), history.price / history.executed
    arms = {
        "logged": np.bincount(level, minlength=size) / len(level),
        "weekends": group_mean(level, world.past.weekend.ravel().astype(float), size),
        "seen": group_mean(level, history.sold.ravel().astype(float), size),
        "adjusted": (adjusted[..., 0].sum(axis=-1) / adjusted.sum(axis=(-2, -1))).mean(axis=(0, 1)),
        "true": [sale_chance(world.scenario, world.past, signal * arm).mean() for arm in ARMS.coarse],
    }
    for name in ("cold", "blended", "contextual"):
        drawn = _coarse_levels(played[name].episodes.recommended)
        arms[name] = np.bincount(drawn, minlength=size) / len(drawn)
    parts = {name: ratio_of(regret[name], regret["cold"]) for name in variants}
    return Diagnosis(pd.DataFrame(arms, index=ARMS.coarse), parts)


def _coarse_levels(arms: np.ndarray) -> np.ndarray:
    """Map each price multiplier to the coarse index of the nearest arm in the coarse × fine grid, as a flat array."""
    return ARMS.nearest(arms.ravel()) // len(ARMS.fine)


@dataclass(frozen=True)
class Study:
    seeds: int
    history: Episodes
    runs: dict[tuple[str, str], AgentRun]  # by agent and condition; the champion's are LONG_RUN episodes long
    scenarios: dict[tuple[str, str], AgentRun]  # by scenario and agent
    untaught_regret: np.ndarray  # per episode, by seed
    diagnosis: Diagnosis

    def regret(self, condition: str, episodes: int = EPISODES, agent: str = CHAMPION) -> np.ndarray:
        """Return, per seed, the revenue lost against the best prices in the first `episodes` after this warm-up."""
        return self.runs[agent, condition].regret[:, :episodes].sum(axis=1)

    def warm_over_cold(self, agent: str, condition: str) -> Estimate:
        """Estimate an agent's revenue after this warm-up, divided by its revenue from a cold start."""
        warm, cold = (self.runs[agent, name].revenue[:, :EPISODES].sum(axis=1) for name in (condition, "cold"))
        return ratio_of(warm, cold)

    def scenario_revenue(self, scenario: str, agent: str) -> np.ndarray:
        """Return an agent's total revenue in a scenario, for each seed."""
        return self.scenarios[scenario, agent].revenue.sum(axis=1)

    def over_control(self, scenario: str, agent: str) -> Estimate:
        """Estimate an agent's revenue in a scenario as a ratio to that of plain Thompson sampling, with an interval."""
        return ratio_of(self.scenario_revenue(scenario, agent), self.scenario_revenue(scenario, CONTROL))

    def performance(self, condition: str, *, literal: bool = False) -> np.ndarray:
        """Return seeds × episodes of the regret saved over random arms, or if `literal` of the revenue."""
        played = self.runs[CHAMPION, condition]
        return played.revenue if literal else self.untaught_regret[:, None] - played.regret

    def episodes_to_80(self, condition: str, *, literal: bool = False) -> Estimate:
        """Estimate the episodes that this warm-up needs to reach 80% of a cold start's final performance."""
        curves = (self.performance(name, literal=literal) for name in (condition, "cold"))
        return estimate(*curves, of=episodes_to_80)

    def arm_shares(self, stage: str) -> tuple[np.ndarray, np.ndarray]:
        """Return how often each price multiplier was "recommended" or "executed" (`stage`), in the past and live.

        Each is seeds × multipliers in rising order. The live run is the one after the blended warm-up.
        """
        live, rising = self.runs[CHAMPION, "blended"].episodes, np.argsort(ARMS.values, axis=None)
        played = getattr(self.history, stage), getattr(live, stage)[:EPISODES]
        old, new = ((ARMS.nearest(arms)[..., None] == rising).mean(axis=(0, 1)) for arms in played)
        return old, new

    def ks_distance(self, stage: str) -> Estimate:
        """Estimate the Kolmogorov-Smirnov distance between past and live arms, "recommended" or "executed"."""
        return estimate(*self.arm_shares(stage), of=lambda old, new: np.abs((old - new).cumsum(axis=1)).max(axis=1))


def run_study(seeds: int) -> Study:
    """Run every agent under each warm-up condition and in each scenario, with this many seeds."""
    world = Experiment.create(STANDARD, LONG_RUN, seeds)
    starts = {condition: warm_start(world, condition) for condition in CONDITIONS}
    runs = {
        (agent, condition): run(world, agent, starts[condition], LONG_RUN if agent == CHAMPION else EPISODES)
        for agent in MECHANISMS
        for condition in CONDITIONS
    }
    scenarios: dict[tuple[str, str], AgentRun] = {}
    for name, scenario in SCENARIOS.items():
        market = Experiment.create(scenario, EPISODES, seeds)
        start = warm_start(market, scenario.warm_up)
        scenarios |= {(name, agent): run(market, agent, start, EPISODES) for agent in MECHANISMS}
    untaught = world.untaught_regret().mean(axis=1)
    return Study(seeds, world.history, runs, scenarios, untaught, diagnose(world, CHAMPION, starts))


def rolling(curves: np.ndarray) -> np.ndarray:
    """Return rolling means over WINDOW episodes. The first ends at episode WINDOW."""
    return sliding_window_view(curves, WINDOW, axis=-1).mean(axis=-1)


def episodes_to_80(curves: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the episode at which each curve first reaches 80% of the reference's final level, or its length."""
    reached = rolling(curves) >= 0.8 * reference[:, -CONVERGED_OVER:].mean(axis=1, keepdims=True)
    return np.where(reached.any(axis=1), reached.argmax(axis=1) + WINDOW, curves.shape[1])
