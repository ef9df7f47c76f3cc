"""A simulated year of nightly runs with no market feed: does the price level feed on the product's own prices?

The level is market_rate × anchor over the next 120 nights. It is compared with what the same calibration finds
on the same morning in the same world, had the host gone on under the old rule.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.markets.policies import old_rule
from benchmarks.markets.scenarios import SCENARIOS
from benchmarks.markets.trial import run
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.tables import Tables
from nightrate.models.pricing import pipeline
from nightrate.models.research.simulation.history import History
from nightrate.models.research.simulation.world import World

# In an underpriced market the arm stays above 1, so any feedback would compound upwards.
SCENARIO = replace(SCENARIOS["underpriced"], rooms=(1,) * 12, clusters=1, has_market=False)
SEED, HORIZON = 100, 120


def level(prices: pd.DataFrame) -> float:
    return float(np.log(prices["market_rate"] * prices["anchor"]).mean())


def main() -> None:
    history = History.under_old_rule(World.create(SCENARIO, SEED))
    untouched = run(history, old_rule, weeks=52).history

    def policy(tables: Tables, as_of: pd.Timestamp, horizon: int) -> pd.DataFrame:
        prices = pipeline.recommend(tables, as_of, PricingConfig(horizon=horizon))
        if (day := (as_of - history.as_of).days) % 33 == 0:
            without = pipeline.recommend(untouched.tables(as_of), as_of, PricingConfig(agent="stack", horizon=horizon))
            arm = prices["arm"][prices["available"]].mean()
            print(f"day {day:3}: level {np.expm1(level(prices) - level(without)):+.1%}, mean arm {arm:.3f}", flush=True)
        return prices

    run(history, policy, weeks=52, every=1, horizon=HORIZON, min_change=0.03)


if __name__ == "__main__":
    main()
