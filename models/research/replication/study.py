"""Runs all of the paper's experiments, and takes its measures on them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightrate.models.bandit.posteriors import MECHANISMS
from nightrate.models.bandit.warm_up import CONDITIONS
from nightrate.models.research.replication.diagnosis import Diagnosis, diagnose
from nightrate.models.research.replication.environment import SCENARIOS, STANDARD, TASKS
from nightrate.models.research.replication.episodes import AgentRun, Episodes, Experiment, run, warm_start
from nightrate.models.research.replication.intervals import Estimate, estimate, ratio_of

CHAMPION, CONTROL = "hier_ts", "beta_control"
AGENTS = tuple(name for name in MECHANISMS if name != CONTROL)
EPISODES, LONG_RUN, CONVERGED_OVER, WINDOW = 200, 1000, 200, 10


@dataclass(frozen=True)
class Study:
    seeds: int
    history: Episodes
    runs: dict[tuple[str, str], AgentRun]  # by agent and condition; the champion's are LONG_RUN episodes long
    scenarios: dict[tuple[str, str], AgentRun]  # by scenario and agent
    untaught_regret: np.ndarray  # per episode, by seed
    diagnosis: Diagnosis

    def regret(self, condition: str, episodes: int = EPISODES, agent: str = CHAMPION) -> np.ndarray:
        """Return the cumulative regret of each seed."""
        return self.runs[agent, condition].regret[:, :episodes].sum(axis=1)

    def warm_over_cold(self, agent: str, condition: str) -> Estimate:
        """Estimate an agent's revenue after this warm-up, divided by its revenue from a cold start."""
        warm, cold = (self.runs[agent, name].revenue[:, :EPISODES].sum(axis=1) for name in (condition, "cold"))
        return ratio_of(warm, cold)

    def scenario_revenue(self, scenario: str, agent: str) -> np.ndarray:
        """Return an agent's total revenue in a scenario, for each seed."""
        return self.scenarios[scenario, agent].revenue.sum(axis=1)

    def over_control(self, scenario: str, agent: str) -> Estimate:
        """Estimate an agent's revenue in a scenario, divided by that of `beta_control`."""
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
        """Return shares, as seeds × arms in rising order: in the history, and live after the blended warm-up."""
        live = self.runs[CHAMPION, "blended"].episodes
        return _shares(getattr(self.history, stage)), _shares(getattr(live, stage)[:EPISODES])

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


def _shares(arms: np.ndarray) -> np.ndarray:
    """Return seeds × arms: how often each arm of the grid was played, from the cheapest arm up."""
    rising = np.argsort(TASKS.arms.values, axis=None)
    return (TASKS.arms.nearest(arms)[..., None] == rising).mean(axis=(0, 1))
