"""Implements the paper's agents, which keep Beta posteriors on the chance of a sale and choose on price × chance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from nightrate.models.agents.interface import Choice, sticky_uniform
from nightrate.models.agents.outcomes import ARMS, Outcomes, outcomes
from nightrate.models.bandit import posteriors
from nightrate.models.bandit.thompson import choice_chances, pick
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.config import AgentName, PricingConfig
from nightrate.models.core.days import week_number
from nightrate.models.core.grouped import ratio
from nightrate.models.history.portfolio import Portfolio

UNPRICED_STRENGTH = 50.0
LAYER_NAMES = {"coarse": "property", "fine": "market", "joint": "joint"}


class Counted(NamedTuple):
    """One chunk's counts of sold and unsold nights, with a row per property."""

    properties: pd.DataFrame
    outcomes: Outcomes
    traits: np.ndarray


@dataclass(frozen=True)
class BetaAgent:
    """Thompson sampling over a grid of arms, with one of the paper's mechanisms for sharing evidence."""

    mechanism: posteriors.Mechanism

    def evidence(self, calibration: Calibration, config: PricingConfig) -> Counted:
        """Count a chunk of properties' sold and unsold nights by the price multiplier asked, and add their traits."""
        properties = calibration.log.portfolio.properties[["property_id", "cluster_id", "currency", "rooms"]]
        return Counted(properties, outcomes(calibration, config.warm_up), _traits(calibration))

    def pool(self, evidence: Sequence[Counted], config: PricingConfig) -> pd.DataFrame:
        """Combine all batches' counts into a Beta posterior of the chance of a sale at each price multiplier.

        The table has a row per property, layer (a set of multipliers, such as coarse or fine) and level (one
        multiplier). A level that may not be tried yet has no row.
        """
        properties = pd.concat([chunk.properties for chunk in evidence], ignore_index=True).sort_values("property_id")
        arrays = zip(*((*chunk.outcomes, chunk.traits) for chunk in evidence), strict=True)
        counts, unpriced, effective_history, traits = (np.concatenate(parts)[properties.index] for parts in arrays)
        tasks = posteriors.Tasks(ARMS, Portfolio.from_table(properties).market_of, traits)
        if config.online_clusters:
            tasks = tasks.regrouped(counts)
        tables = []
        for layer, posterior in self.mechanism(counts, tasks).items():
            levels = ARMS.levels(layer)
            alpha, beta = (posterior + _favouring_no_arm(unpriced, levels)).reshape(-1, 2).T
            index = pd.MultiIndex.from_product(
                [properties["property_id"], [LAYER_NAMES[layer]], levels],
                names=["property_id", "layer", "level"],
            )
            columns = {"alpha": alpha, "beta": beta, "effective_history": effective_history.repeat(len(levels))}
            tables.append(pd.DataFrame(columns, index).dropna().reset_index())
        return pd.concat(tables, ignore_index=True)

    def choose(self, posterior: pd.DataFrame, nights: pd.DataFrame, config: PricingConfig) -> Choice:
        """Return each night's price multiplier and its propensity, Thompson-sampled once per property and week."""
        # A property's nights of one week share their draw, so it is made once.
        ids, week = nights["property_id"].array, week_number(nights["night"].to_numpy())
        starts = np.ones(len(nights), dtype=bool)
        starts[1:] = (week[1:] != week[:-1]) | (ids[1:] != ids[:-1])
        weeks, week_of = nights.loc[starts, ["property_id", "night"]], np.cumsum(starts) - 1
        arm, propensity = np.ones(len(weeks)), np.ones(len(weeks))
        for layer, rows in posterior.groupby("layer"):
            table = rows.pivot(index="property_id", columns="level", values=["alpha", "beta"])
            levels = table["alpha"].columns.to_numpy()
            prop = table.index.get_indexer(weeks["property_id"])
            has_layer = prop >= 0
            chances = choice_chances(table["alpha"].to_numpy(), table["beta"].to_numpy(), levels)[prop[has_layer]]
            drawn = pick(chances, sticky_uniform(weeks, config.seed, layer)[has_layer])
            arm[has_layer] *= levels[drawn]
            propensity[has_layer] *= chances[np.arange(len(drawn)), drawn]
        return Choice(arm[week_of], propensity[week_of], np.full(len(nights), np.nan))


BETA_AGENTS: dict[AgentName, BetaAgent] = {
    name: BetaAgent(posteriors.MECHANISMS[name]) for name in get_args(AgentName) if name in posteriors.MECHANISMS
}


def _traits(calibration: Calibration) -> np.ndarray:
    """Return properties × traits (size, rating, place, reviews, target occupancy). None is an amount of money."""
    portfolio = calibration.log.portfolio
    return np.column_stack(
        [
            *(portfolio.column(name) for name in ("bedrooms", "rating", "latitude", "longitude")),
            *(np.log1p(np.maximum(portfolio.column(name), 0)) for name in ("rooms", "review_count")),
            calibration.theta["theta_target"],
        ]
    )


def _favouring_no_arm(unpriced: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Turn counts of nights with no known price into Beta pseudo-counts that favour no price multiplier.

    `unpriced` is properties × (sold, unsold), and the result is properties × `levels` × (sold, unsold). Price × chance
    has the same mean and spread at every multiplier. Equal chances would make the dearest one win.
    """
    total = unpriced.sum(axis=1, keepdims=True)
    overall = np.clip(ratio(unpriced[:, :1], total, empty=0), 0.02, 0.95 * levels.min())
    chance = overall / levels
    strength = np.minimum(total, UNPRICED_STRENGTH) * (1 / chance - 1) / (1 / overall - 1)
    # The flat prior, which the posterior already holds, is part of that total.
    return np.maximum(strength[:, :, None] * np.stack([chance, 1 - chance], axis=-1) - posteriors.PRIOR, 0)
