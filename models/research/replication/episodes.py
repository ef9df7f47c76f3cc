"""Runs one agent under one warm-up condition. All seeds run at once, on the last axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.agents.outcomes import ARMS
from nightrate.models.bandit.contextual import CAUTION, Cases, context_features, contextual_counts
from nightrate.models.bandit.posteriors import MECHANISMS
from nightrate.models.bandit.thompson import draw
from nightrate.models.bandit.warm_up import LoggedTrials, history_weights
from nightrate.models.calibration.day_signal import THETA, signals, urgency
from nightrate.models.calibration.theta import blend
from nightrate.models.core.ridge import ridge_by_group
from nightrate.models.research.replication import environment
from nightrate.models.research.replication.environment import ALPHA, GATE, TASKS, Environment, EpisodeNights

TARGET_NIGHTS = 60
UNSOLD_WEIGHT = 0.5
CONTEXT = ("weekday", "occupancy", "urgency", "gap")  # all that the old policy and the gate looked at


class Episodes(NamedTuple):
    """Each array is episodes × properties × seeds."""

    recommended: np.ndarray
    executed: np.ndarray
    price: np.ndarray
    sold: np.ndarray


class Start(NamedTuple):
    """What a warm-up hands to an agent."""

    counts: np.ndarray  # properties × seeds × coarse × fine × (sold, unsold)
    theta: dict[str, np.ndarray]


class AgentRun(NamedTuple):
    episodes: Episodes
    revenue: np.ndarray  # expected, per property: seeds × episodes
    regret: np.ndarray  # likewise
    effective_history: np.ndarray  # nights per property, by seed


@dataclass(frozen=True)
class Experiment:
    """The nights that every policy meets, and the old policy's log."""

    scenario: Environment
    past: EpisodeNights
    history: Episodes
    live: EpisodeNights

    @classmethod
    def create(cls, scenario: Environment, episodes: int, seeds: int) -> "Experiment":
        """Draw each seed's past and live nights, and play the old policy on the past ones."""
        logged = environment.HISTORY_NIGHTS
        by_seed = [environment.draw_nights(scenario, logged + episodes, seed) for seed in range(seeds)]
        nights = EpisodeNights(*(np.stack(values, axis=-1) for values in zip(*by_seed, strict=True)))
        past = nights.part(slice(logged))
        signal = _day_signal(environment.OLD_THETA, past)
        history = _through_gate(scenario, past, environment.old_arm(past), signal, np.random.default_rng([1, seeds]))
        return cls(scenario, past, history, nights.part(slice(logged, None)))

    def revenue(self, price: np.ndarray) -> np.ndarray:
        """Return the expected revenue per property at these prices, as seeds × episodes."""
        return (price * environment.sale_chance(self.scenario, self.live, price)).mean(axis=1).T

    def regret(self, price: np.ndarray) -> np.ndarray:
        """Return the expected revenue that these prices lose against the best ones, as seeds × episodes."""
        return self.revenue(np.exp(self.live.log_best)) - self.revenue(price)

    def untaught_regret(self) -> np.ndarray:
        """Return the regret of random arms with default pricing weights, when a simulated person may override them."""
        rng = np.random.default_rng(2)
        arms = rng.choice(ARMS.values.ravel(), self.live.luck.shape)
        signal = _day_signal(environment.DEFAULT_THETA, self.live)
        return self.regret(_through_gate(self.scenario, self.live, arms, signal, rng).price)


def warm_start(world: Experiment, condition: str) -> Start:
    """Return the outcome counts by arm and pricing weights θ that an agent takes from history under `condition`.

    `contextual` takes the blended θ, so that only the posteriors differ.
    """
    if condition == "contextual":
        return warm_start(world, "blended")._replace(counts=counts_given(world, CONTEXT))
    recommended, executed = world.history.recommended, world.history.executed
    learner, size = _learner(executed)
    propensity = GATE.chance_of(executed, recommended, world.past).ravel()
    history = LoggedTrials(learner, executed.ravel(), np.ones(executed.size), np.zeros(executed.size), propensity)
    weights = history_weights(condition, history, np.full(size, ALPHA)).reshape(executed.shape)
    return Start(_counts(world.history, weights), _fitted_theta(world, condition, weights))


def counts_given(world: Experiment, context: Sequence[str], caution: float = CAUTION) -> np.ndarray:
    """Return a warm-up's counts of sold and unsold nights by arm, adjusted for the features named in `context`."""
    by_seed, size = [], len(TASKS.cluster)
    for seed in range(world.past.luck.shape[-1]):
        past = EpisodeNights(*(values[..., seed].ravel() for values in world.past))
        seen = (pd.Categorical(past.weekday), past.occupancy, urgency(past.lead, past.occupancy), past.gap)
        features = context_features(pd.DataFrame(dict(zip(CONTEXT, seen, strict=True)))[list(context)])
        executed, sold = (values[..., seed].ravel() for values in (world.history.executed, world.history.sold))
        cases = Cases(np.arange(len(sold)) % size, ARMS.nearest(executed), sold, np.ones(len(sold)), features)
        by_seed.append(contextual_counts(ARMS, cases, size, caution))
    return np.stack(by_seed, axis=1)


def run(world: Experiment, agent: str, start: Start, episodes: int) -> AgentRun:
    """Simulate a bandit pricing `episodes` nights from `start`, and return its choices, revenue and regret."""
    world, counts = replace(world, live=world.live.part(slice(episodes))), start.counts.copy()
    signal = _day_signal(start.theta, world.live)
    # Separate generators, so that the person decides alike whichever agent recommends.
    person, sampler, played = np.random.default_rng(3), np.random.default_rng(4), []
    for episode in range(episodes):
        layers = MECHANISMS[agent](counts, TASKS)
        levels = [ARMS.levels(name)[draw(posterior, ARMS.worth(name), sampler)] for name, posterior in layers.items()]
        recommended = np.prod(levels, axis=0)
        night = _through_gate(world.scenario, world.live.part(episode), recommended, signal[episode], person)
        counts += _counts(night, np.ones(night.sold.shape))
        played.append(night)
    live = Episodes(*map(np.stack, zip(*played, strict=True)))
    effective_history = start.counts.sum(axis=(2, 3, 4)).mean(axis=0)
    return AgentRun(live, world.revenue(live.price), world.regret(live.price), effective_history)


def _through_gate(
    scenario: Environment, nights: EpisodeNights, recommended: np.ndarray, signal: np.ndarray, rng: np.random.Generator
) -> Episodes:
    """Simulate the person's approval or override of the recommended arms, and whether each night then sells."""
    executed = GATE.execute(recommended, nights, rng=rng)
    price = signal * executed
    return Episodes(recommended, executed, price, nights.luck < environment.sale_chance(scenario, nights, price))


def _learner(like: np.ndarray) -> tuple[np.ndarray, int]:
    """Return each element's (property, seed) group number in the flattened array `like`, and the number of groups."""
    size = like.shape[-2] * like.shape[-1]
    return np.arange(like.size) % size, size


def _counts(episodes: Episodes, weights: np.ndarray) -> np.ndarray:
    """Sum weighted outcomes by executed arm, as properties × seeds × coarse × fine × (sold, unsold)."""
    learner, size = _learner(weights)
    counts = ARMS.count(learner, ARMS.nearest(episodes.executed.ravel()), episodes.sold.ravel(), weights.ravel(), size)
    return counts.reshape(*weights.shape[-2:], *counts.shape[1:])


def _fitted_theta(world: Experiment, condition: str, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Fit by ridge regression how past simulated prices follow occupancy, urgency and gaps, per property and seed.

    The coefficients θ are returned by name, clamped and blended with the defaults as the warm-up `condition` says.
    """
    past, (learner, size) = world.past, _learner(weights)
    features = np.stack([past.occupancy, urgency(past.lead, past.occupancy), past.gap], axis=-1).reshape(-1, 3)
    weights = (weights if condition == "importance" else 1) * np.where(world.history.sold, 1, UNSOLD_WEIGHT)
    fit = ridge_by_group(learner, features, world.history.price.ravel(), weights.ravel(), size, penalty=1.0)
    fitted = environment.DEFAULT_THETA | {
        "theta_target": np.median(past.occupancy[-TARGET_NIGHTS:], axis=0).ravel(),
        "theta_occ": fit.slopes[:, 0],
        "theta_urgency": -fit.slopes[:, 1],
        "theta_gap": 1 + fit.slopes[:, 2],
    }
    theta = blend(pd.DataFrame(fitted), np.full(size, {"cold": 0.0, "blended": ALPHA}.get(condition, 1.0)))
    return {name: theta[name].to_numpy() for name in THETA}


def _day_signal(theta: dict[str, float] | dict[str, np.ndarray], nights: EpisodeNights) -> np.ndarray:
    """Return each simulated night's price factor for occupancy, lead time and gaps, under the weights `theta`."""
    learner, size = _learner(nights.luck)
    conditions = {name: getattr(nights, name).ravel() for name in ("occupancy", "lead", "gap")}
    rows = pd.DataFrame({"property": learner, "rooms": 1, "fill": 0.0, **conditions})
    return signals(pd.DataFrame(theta, index=range(size)), rows).product.reshape(nights.luck.shape)
