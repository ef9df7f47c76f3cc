"""The time that `nightrate.recommend` takes for 48 simulated flats with two years of history, checks included."""

import time

import nightrate
from benchmarks.markets.scenarios import SCENARIOS
from nightrate.models.research.simulation.history import History
from nightrate.models.research.simulation.world import World


def main() -> None:
    history = History.under_old_rule(World.create(SCENARIOS["urban"], 0))
    tables = history.tables()
    for call in ("first call, with imports", "second call", "third call"):
        start = time.perf_counter()
        nightrate.recommend(tables, history.as_of, horizon=134)
        print(f"{call}: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    main()
