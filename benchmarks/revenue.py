"""Simulated revenue of an agent against the host's old rule, vendors' default rules and the true demand."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import pandas as pd

from benchmarks.markets.policies import VendorRules, old_rule
from benchmarks.markets.scenarios import SCENARIOS, VARIATIONS
from benchmarks.markets.trial import run
from benchmarks.markets.true_demand import TrueDemand
from nightrate.models.core.config import PricingConfig
from nightrate.models.pricing import pipeline
from nightrate.models.research.simulation.history import History
from nightrate.models.research.simulation.world import World

FIRST_SEED = 100  # the agent was tuned on seeds 0 and 1, and the scenarios on seeds 0 to 8


def lifts(job: tuple[int, str, str]) -> dict[str, object]:
    seed, name, agent = job
    world = World.create((SCENARIOS | VARIATIONS)[name], seed)
    history = History.under_old_rule(world)
    policies = {
        "agent": lambda tables, as_of, horizon: pipeline.recommend(
            tables, as_of, PricingConfig(agent=agent, horizon=horizon)
        ),
        "vendors": VendorRules(world),
        "true_demand": TrueDemand(world),
    }
    before = run(history, old_rule).revenue
    row = {key: round(100 * (run(history, policy).revenue / before - 1), 3) for key, policy in policies.items()}
    print(seed, name, *row.values(), file=sys.stderr, flush=True)
    return {"market": name, **row}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agent", default=PricingConfig().agent)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--variations", action="store_true", help="vary the demand and the inputs of the urban market")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    jobs = product(
        range(FIRST_SEED, FIRST_SEED + options.seeds), VARIATIONS if options.variations else SCENARIOS, [options.agent]
    )
    with ProcessPoolExecutor(options.workers) as pool:
        print_lifts(pd.DataFrame(pool.map(lifts, jobs)))


def print_lifts(rows: pd.DataFrame) -> None:
    """The standard error and the worst seed are those of the first policy."""
    by_market, first = rows.groupby("market", sort=False), rows.columns[1]
    table = by_market.mean().assign(standard_error=by_market[first].sem(), worst_seed=by_market[first].min())
    mean = by_market.mean().mean()
    print("Lift over the old rule, in %", table.round(1).to_string(), mean.round(2).to_string(), sep="\n")
    if "true_demand" in mean:
        print(f"Share of the true demand's gain: {mean[first] / mean['true_demand']:.0%}")


if __name__ == "__main__":
    main()
