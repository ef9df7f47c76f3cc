"""A large simulated portfolio's inbox: `python -m benchmarks.portfolio PROPERTIES FOLDER [--next-night]`.

It is made of towns of 100 flats in two clusters. Ten are simulated, and the rest repeat them at other price levels.
"""

import argparse
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from benchmarks.markets.scenarios import SCENARIOS
from nightrate.models.core.as_of import known_on
from nightrate.models.core.tables import Tables
from nightrate.models.research.simulation.history import History
from nightrate.models.research.simulation.world import World

TOWN, DISTINCT_TOWNS, TWO_YEARS = 100, 10, 104
NEXT_NIGHT = pd.Timestamp("2026-06-01")  # a weekly snapshot of the market arrives on this morning
FIRST_NIGHT = NEXT_NIGHT - pd.Timedelta(days=1)
_FILES = ("properties", "reservations", "market")
_IDS = ("property_id", "cluster_id", "reservation_id")
_MONEY = ("amount", "rate", "price", "min_price", "max_price", "base_price")


def portfolio_tables(properties: int, as_of: pd.Timestamp, weeks: int = TWO_YEARS, has_rates: bool = False) -> Tables:
    names = (*_FILES, "rates") if has_rates else _FILES
    known = [known_on(_town(seed, weeks, has_rates), as_of) for seed in range(min(properties // TOWN, DISTINCT_TOWNS))]
    return {
        name: pd.concat(
            [_renamed(known[number % DISTINCT_TOWNS][name], number) for number in range(properties // TOWN)],
            ignore_index=True,
        )
        for name in names
    }


def write_inbox(properties: int, folder: Path, *, next_night: bool = False, weeks: int = TWO_YEARS) -> pd.Timestamp:
    """For the next night, the reservations are exported again in full, and the new snapshot is a file of its own."""
    as_of = NEXT_NIGHT if next_night else FIRST_NIGHT
    tables = portfolio_tables(properties, as_of, weeks)
    is_new = tables["market"]["observed_on"] == NEXT_NIGHT
    if is_new.any():
        tables[f"market-{as_of:%Y-%m-%d}"], tables["market"] = tables["market"][is_new], tables["market"][~is_new]
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        days = {column: pd.ArrowDtype(pa.date32()) for column in rows.select_dtypes("datetime")}
        table = pa.Table.from_pandas(rows.astype(days), preserve_index=False)
        csv.write_csv(table, folder / f"{name}.csv", csv.WriteOptions(quoting_style="none", quoting_header="none"))
    return as_of


@cache
def _town(seed: int, weeks: int, has_rates: bool) -> Tables:
    scenario = replace(SCENARIOS["urban"], rooms=(1,) * TOWN, clusters=2, history_weeks=weeks, has_rates=has_rates)
    return History.under_old_rule(World.create(scenario, seed, live_start=NEXT_NIGHT)).tables()


def _renamed(rows: pd.DataFrame, number: int) -> pd.DataFrame:
    rows, level = rows.dropna(axis="columns", how="all"), 1 + 0.05 * (number // DISTINCT_TOWNS)
    ids = {name: f"t{number}-" + rows[name] for name in _IDS if name in rows}
    return rows.assign(**ids, **{name: (rows[name] * level).round(2) for name in _MONEY if name in rows})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("properties", type=int, help="a multiple of 100")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--next-night", action="store_true")
    parser.add_argument("--weeks", type=int, default=TWO_YEARS, help="of history")
    given = parser.parse_args()
    print(f"{write_inbox(given.properties, given.folder, next_night=given.next_night, weeks=given.weeks):%Y-%m-%d}")
