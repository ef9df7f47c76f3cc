"""How often the live trial's interval covers zero when both groups have one policy, and whether it finds an effect.

Run `python -m benchmarks.trial_coverage [SEEDS]`. Every figure is simulated. Each seed is a new world and a new draw.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.markets.policies import old_rule
from benchmarks.markets.scenarios import SCENARIOS
from benchmarks.markets.trial import Outcome, Policy, run
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_days
from nightrate.models.core.tables import Tables
from nightrate.models.evaluation.lift import Lift, trial_results
from nightrate.models.evaluation.trial_weeks import week_outcomes
from nightrate.models.pricing.live_trial import AGENT, changed_assignments, trial_groups
from nightrate.models.research.simulation.history import History
from nightrate.models.research.simulation.scenarios import Scenario
from nightrate.models.research.simulation.world import World

WEEKS = 26
PLANTED_SEEDS = 20
PLANTED_FACTOR = 0.85  # on the prices of a host who is too dear
SMALL = {"rooms": (1,) * 16, "history_weeks": 8, "has_market": False, "has_rates": False}
WORLDS = {
    "urban, 16 flats": replace(SCENARIOS["urban"], **SMALL),
    "sparse, 16 flats": replace(SCENARIOS["sparse"], **SMALL),
}
# Each design lists the live weeks at which the settings change, with the share and an offset to the seed.
DESIGNS = {
    "half": [(0, 0.5, 0)],
    "a fifth": [(0, 0.2, 0)],
    "share and seed change": [(0, 0.2, 0), (9, 0.5, 0), (18, 0.5, 10_000)],
}


def grouped_nights(world: World, day: int, nights: int, share: float, seed: int) -> pd.DataFrame:
    frame = world.by_night(day, price=world.host.base[:, day : day + nights])
    config = PricingConfig(trial_share=share, seed=seed)
    return frame.assign(trial_group=trial_groups(frame.assign(night=to_days(frame["stay_date"])), config))


def measured_lift(outcome: Outcome, design: list[tuple[int, float, int]], seed: int) -> Lift | None:
    world, record = outcome.history.world, []
    for week, share, offset in design:
        day = world.live_day + 7 * week
        nights = grouped_nights(world, day, 7 * (WEEKS - week), share, seed + offset)
        earlier = pd.concat(record) if record else nights.iloc[:0].rename(columns={"stay_date": "week"})
        record.append(changed_assignments(nights, earlier).assign(assigned_on=world.dates[day]))
    (result,) = trial_results(
        week_outcomes(outcome.tables, pd.concat(record, ignore_index=True), outcome.history.as_of)
    )
    return result.lift


def coverage(name: str, scenario: Scenario, seeds: int) -> None:
    lifts: dict[str, list[Lift | None]] = {design: [] for design in DESIGNS}
    for seed in range(seeds):
        outcome = run(History.under_old_rule(World.create(scenario, seed)), old_rule, WEEKS, every=7 * WEEKS)
        for design, changes in DESIGNS.items():
            lifts[design].append(measured_lift(outcome, changes, seed))
    for design, found in lifts.items():
        estimate, low, high = np.array([(lift.estimate, lift.low, lift.high) for lift in found if lift]).T
        print(
            f"{name}, {design}: {np.mean((low <= 0) & (high >= 0)):.1%} of {len(low)} intervals cover zero; "
            f"mean estimate {estimate.mean():+.1%}, half-width {np.mean(high - low) / 2:.1%}"
        )


def cheaper_agent(world: World, share: float, seed: int, factor: float) -> Policy:
    def policy(tables: Tables, as_of: pd.Timestamp, horizon: int) -> pd.DataFrame:
        nights = grouped_nights(world, world.day_of(as_of), horizon, share, seed)
        on_agent = (nights["trial_group"] == AGENT) | (share == 0)
        return nights.assign(price=nights["price"] * np.where(on_agent, factor, 1))

    return policy


def planted_effect() -> None:
    scenario = replace(SCENARIOS["sparse"], **{**SMALL, "rooms": (1,) * 48}, mispricing=0.3)
    rows = []
    for seed in range(PLANTED_SEEDS):
        history = History.under_old_rule(World.create(scenario, seed))
        split, everywhere, nowhere = (
            run(history, cheaper_agent(history.world, share, seed, factor), WEEKS, every=7 * WEEKS, horizon=7 * WEEKS)
            for share, factor in ((0.5, PLANTED_FACTOR), (0, PLANTED_FACTOR), (0, 1))
        )
        if lift := measured_lift(split, DESIGNS["half"], seed):
            rows.append((lift.estimate, lift.low > 0, everywhere.revenue / nowhere.revenue - 1))
    estimate, found, truth = np.mean(rows, axis=0)
    print(
        f"planted effect, 48 flats: found in {found:.0%} of {len(rows)} seeds; mean estimate {estimate:+.1%}, "
        f"against {truth:+.1%} from using the policy on every night"
    )


if __name__ == "__main__":
    for world_name, small_scenario in WORLDS.items():
        coverage(world_name, small_scenario, int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    planted_effect()
