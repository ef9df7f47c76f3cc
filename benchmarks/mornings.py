"""Consecutive mornings of real logs: `python -m benchmarks.mornings DATA [--study calm|champion]`.

`calm` approves every price while guests go on paying the host's own. `champion` counts the clean nights on which the
champion comparison turns the new calibration down, also over a simulated year.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pandas as pd

import nightrate
from benchmarks.first_batches import MORNINGS, NIGHT, days, mornings_of
from benchmarks.markets.town_trial import TownBooks
from benchmarks.markets.town_world import TownWorld
from benchmarks.markets.towns import TOWNS
from nightrate.infra.readers.frames import from_frames
from nightrate.infra.registry.champion import ChampionAliases, ChampionCopy, Notes, RegisteredVersion, stamp
from nightrate.infra.registry.stored_model import model_files
from nightrate.infra.registry.tracking import HOLDOUT_FIT_FOLDER
from nightrate.infra.settings import load_settings
from nightrate.models.core.as_of import known_on
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.fingerprint import fingerprint
from nightrate.models.core.tables import Tables
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.learning import learn
from nightrate.tasks.calibrate import Candidate
from nightrate.tasks.champion import rule
from nightrate.tasks.runtime.step import Run

REPLAYED, FAR_DAYS, MIN_CHANGE = 12, 60, 0.03
Morning = tuple[Tables, pd.Timestamp, Callable[[pd.DataFrame], None]]  # the last takes that morning's prices


def calm(tables: Tables, first: pd.Timestamp) -> dict[str, float]:
    """Return the far prices' median move and its mean size, and the most open nights offered on a morning."""
    tables, decisions, offered = from_frames(tables), [], []
    in_force = start = pd.Series()
    for as_of in pd.date_range(first, periods=REPLAYED):
        known = tables | ({"decisions": pd.concat(decisions, ignore_index=True)} if decisions else {})
        prices = pipeline.recommend(known, as_of, PricingConfig()).set_index(NIGHT, drop=False)
        if decisions:
            new = ~((prices["price"] / in_force.reindex(prices.index) - 1).abs() < MIN_CHANGE)
            offered.append(new[prices["available"]].mean())
        else:
            new, start = prices["price"] > 0, prices["price"]
        in_force = prices["price"][new].combine_first(in_force) if decisions else start
        decisions.append(prices[new].assign(status="approved", executed_price=prices["price"]))
    far = prices[prices["available"] & (prices["stay_date"] > as_of + days(FAR_DAYS))]
    move = np.log(far["price"] / start.reindex(far.index))
    return {"median_move": move.median(), "mean_size": move.abs().mean(), "most_offered": max(offered)}


def wrongly_kept(mornings: Iterator[Morning]) -> str:
    """Rule on each morning's calibration as a run does, and count how often the champion stays."""
    config, settings = PricingConfig(), load_settings(Path(mkdtemp()))
    current, kept = ChampionCopy(ChampionAliases(), {}), []
    for number, (tables, as_of, publish) in enumerate(mornings):
        learned = learn(tables, as_of, config)
        tonight = Candidate(tables, fingerprint(tables), as_of.date(), learned, pipeline.warm_up(learned, config))
        prices = pipeline.price_in_slices(tonight.model, learned.nights)
        kept.append(bool(rule(Run(number, as_of, settings, None), tonight, current).kept))
        if not kept[-1]:
            twin = model_files(tonight.held_out.model) if tonight.held_out else {}
            files = tonight.version_files(prices) | {f"{HOLDOUT_FIT_FOLDER}/{name}": twin[name] for name in twin}
            version = RegisteredVersion(str(number), "", Notes(str(as_of.date()), tonight.key, published=stamp()))
            current = ChampionCopy(ChampionAliases(version), files)
        publish(prices)
    return f"{sum(kept)} of {len(kept) - 1}"


def simulated_year() -> Iterator[Morning]:
    books = TownBooks.after_history(TownWorld(TOWNS["three_flats"], 100))
    for _ in range(365):
        yield books.tables(), books.world.dates[books.day], lambda prices: books.decide(prices, MIN_CHANGE)
        books.traded(books.day + 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--study", choices=["calm", "champion"], default="calm")
    options = parser.parse_args()
    for name in MORNINGS:
        tables, starts = nightrate.read(options.data / name), mornings_of(name)
        if options.study == "calm":
            for first in starts:
                print(
                    name, first.date(), {key: round(float(x), 3) for key, x in calm(tables, first).items()}, flush=True
                )
        else:
            dates = pd.date_range(starts[4], periods=41)
            print(name, wrongly_kept((known_on(from_frames(tables), day), day, len) for day in dates), flush=True)
    if options.study == "champion":
        print("simulated", wrongly_kept(simulated_year()))


if __name__ == "__main__":
    main()
