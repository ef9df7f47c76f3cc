"""Simulated revenue of small hosts over a year, repriced every two weeks: `python -m benchmarks.small_hosts`."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.markets.town_policies import true_demand, vendor_rules
from benchmarks.markets.town_trial import TownBooks, revenue, run_year
from benchmarks.markets.town_world import TownWorld
from benchmarks.markets.towns import TOWNS
from benchmarks.revenue import FIRST_SEED, print_lifts
from nightrate.models.core.config import PricingConfig
from nightrate.models.pricing import pipeline

FIRST_NIGHTS = (30, 150)  # booked nights a flat
MIN_CHANGE = 0.03  # a wary host is asked only about prices that a batch would offer
SMALL_STEP = 0.15
STUDIES = ("revenue", "cold", "min-stay", "boldness", "wary", "going-back")


def agent(books: TownBooks, config: PricingConfig) -> pd.DataFrame:
    return pipeline.recommend(books.tables(), books.world.dates[books.day], config)


def agent_without_history(books: TownBooks) -> pd.DataFrame:
    """It knows the host's usual price and which nights were taken when the trial began, and nothing older."""
    tables, start = books.tables(), books.world.dates[books.world.live_day]
    stays, market = tables["reservations"], tables["market"]
    stays = stays[(stays["check_out"] > start) & ((stays["booked_on"] >= start) | (stays["status"] == "confirmed"))]
    tables |= {
        "properties": tables["properties"].assign(base_price=books.host_prices.mean(axis=1)),
        "reservations": stays.assign(status=stays["status"].mask(stays["booked_on"] < start, "blocked")),
        "market": market[market["observed_on"] >= start],
        "rates": tables["rates"][:0],
    }
    return pipeline.recommend(tables, books.world.dates[books.day], PricingConfig())


def true_demand_in_small_steps(books: TownBooks) -> pd.DataFrame:
    """Keep the policy that knows the true demand within SMALL_STEP of what a wary host is used to."""
    prices = true_demand(books)
    cells = pd.Index(books.ids).get_indexer(prices["property_id"]), books.world.dates.get_indexer(prices["stay_date"])
    used_to = np.sqrt(books.host_prices[cells] * books.prices[cells])
    return prices.assign(price=prices["price"].clip(used_to / (1 + SMALL_STEP), used_to * (1 + SMALL_STEP)).round())


def lifts(job: tuple[int, str], study: str) -> dict[str, object]:
    seed, name = job
    history = TownBooks.after_history(TownWorld(TOWNS[name], seed))
    own, default = run_year(history, None), partial(agent, config=PricingConfig())
    if study == "cold":
        booked = (~own.free[:, history.day :]).mean(axis=0).cumsum()
        days = np.minimum(np.searchsorted(booked, FIRST_NIGHTS) + 1, own.day - history.day)
        earned = {
            key: run_year(history, policy, days=days[-1]).earned[:, history.day :].sum(axis=0).cumsum()[days - 1]
            for key, policy in (("own", None), ("with", default), ("without", agent_without_history))
        }
        row = {
            f"{key}_{n}": earned[key][i] / earned["own"][i]
            for i, n in enumerate(FIRST_NIGHTS)
            for key in ("with", "without")
        }
    elif study in ("wary", "going-back"):
        row = {}
        for key, policy in {"agent": default, "true_demand": true_demand_in_small_steps}.items():
            books = run_year(history, policy, min_change=MIN_CHANGE, wary=True, goes_back=study == "going-back")
            row |= {key: revenue(books) / revenue(own), f"{key}_approved": 1 + books.approved / books.offered}
    else:
        policies = {
            "revenue": {"agent": default, "vendors": vendor_rules, "true_demand": true_demand},
            "boldness": {level: partial(agent, config=PricingConfig(boldness=level)) for level in ("cautious", "bold")},
            "min-stay": {
                "agent": default,
                "with_min_stay": partial(agent, config=PricingConfig(suggest_min_stay=True)),
            },
        }[study]
        row = {key: revenue(run_year(history, policy)) / revenue(own) for key, policy in policies.items()}
    row = {key: round(100 * (ratio - 1), 3) for key, ratio in row.items()}
    print(seed, name, *row.values(), file=sys.stderr, flush=True)
    return {"market": name, **row}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", choices=STUDIES, default="revenue")
    parser.add_argument("--towns", nargs="+", choices=TOWNS, default=list(TOWNS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    jobs = product(range(FIRST_SEED, FIRST_SEED + options.seeds), options.towns)
    with ProcessPoolExecutor(options.workers) as pool:
        print_lifts(pd.DataFrame(pool.map(partial(lifts, study=options.study), jobs)))


if __name__ == "__main__":
    main()
