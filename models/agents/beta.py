"""The paper's agents: Beta posteriors on the chance of a sale, chosen on price × chance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nightrate.models.agents.interface import Choice
from nightrate.models.agents.outcomes import ARMS, arm_counts, unpriced_counts
from nightrate.models.agents.sticky import sticky_uniform
from nightrate.models.bandit import posteriors
from nightrate.models.bandit.thompson import choice_chances, pick
from nightrate.models.calibration.fit import Calibration
from nightrate.models.grouped import ratio
from nightrate.models.method import Method

UNPRICED_STRENGTH = 50.0
LEVELS = {"property": np.array(ARMS.coarse), "market": np.array(ARMS.fine), "joint": ARMS.values.ravel()}


def beta_control(counts: np.ndarray, cluster: np.ndarray) -> dict[str, np.ndarray]:
    return {"joint": posteriors.flat(counts)}


def hier_ts(counts: np.ndarray, cluster: np.ndarray) -> dict[str, np.ndarray]:
    coarse, fine = (posteriors.with_cluster_prior(layer, cluster) for layer in posteriors.by_layer(counts))
    return {"property": coarse, "market": fine}


@dataclass(frozen=True)
class BetaAgent:
    layers: Callable[[np.ndarray, np.ndarray], dict[str, np.ndarray]]

    def warm_up(self, calibration: Calibration, method: Method) -> pd.DataFrame:
        counts = arm_counts(calibration)
        unpriced = unpriced_counts(calibration, counts)
        tables = []
        for layer, posterior in self.layers(counts, calibration.log.portfolio.market_of).items():
            alpha, beta = (posterior + _favouring_no_arm(unpriced, LEVELS[layer])).reshape(-1, 2).T
            index = pd.MultiIndex.from_product(
                [calibration.theta["property_id"], [layer], LEVELS[layer]], names=["property_id", "layer", "level"]
            )
            tables.append(pd.DataFrame({"alpha": alpha, "beta": beta}, index).reset_index())
        return pd.concat(tables, ignore_index=True)

    def choose(self, posterior: pd.DataFrame, nights: pd.DataFrame, method: Method) -> Choice:
        arm, propensity = np.ones(len(nights)), np.ones(len(nights))
        for layer, rows in posterior.groupby("layer"):
            table = rows.pivot(index="property_id", columns="level")
            levels = table["alpha"].columns.to_numpy()
            chances = choice_chances(table["alpha"].to_numpy(), table["beta"].to_numpy(), levels)
            chances = chances[table.index.get_indexer(nights["property_id"])]
            drawn = pick(chances, sticky_uniform(nights, method.seed, layer))
            arm *= levels[drawn]
            propensity *= chances[np.arange(len(nights)), drawn]
        return Choice(arm, propensity, np.full(len(nights), np.nan))


def _favouring_no_arm(unpriced: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Nights with no known price tell how often the property sells, and nothing about price.

    They enter so that price × chance has the same mean and spread on every arm. Equal chances would make the
    dearest arm win.
    """
    total = unpriced.sum(axis=1, keepdims=True)
    overall = np.clip(ratio(unpriced[:, :1], total, empty=0), 0.02, 0.95 * levels.min())
    chance = overall / levels
    strength = np.minimum(total, UNPRICED_STRENGTH) * (1 / chance - 1) / (1 / overall - 1)
    # The flat prior, which the posterior already holds, is part of that total.
    return np.maximum(strength[:, :, None] * np.stack([chance, 1 - chance], axis=-1) - posteriors.PRIOR, 0)
