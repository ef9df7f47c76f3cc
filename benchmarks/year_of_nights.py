"""A night after a simulated year of decisions, against the second night: `python -m benchmarks.year_of_nights`.

The year is written straight into the database: a first batch a year ago, and then one night in 14 approved anew each
day, at this year's price for that night. Both homes then have yesterday's batch approved, as their model made it.
"""

import argparse
import os
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.portfolio import FIRST_NIGHT
from benchmarks.scale import run, show
from benchmarks.timed import seconds_to_link, timed_command
from nightrate.infra.database.engine import open_database, writing
from nightrate.infra.database.state.updating import rebuild_state
from nightrate.infra.settings import load_settings

YEAR, ONE_IN = 364, 14
_COPIED = "batch_id, property_id, currency, price, market_rate, anchor, day_signal, arm, available, propensity"


def add_a_year(database: Path) -> int:
    """Before the pending batch. Returns the number of decisions."""
    with closing(sqlite3.connect(database)) as connection:
        connection.executescript(
            f"""
            PRAGMA cache_size = -2000000; PRAGMA synchronous = OFF; BEGIN;
            CREATE TEMPORARY TABLE first AS SELECT {_COPIED}, stay_date, as_of, recommendation_id % {ONE_IN} AS turn,
                CAST(julianday(stay_date) - julianday(as_of) AS INTEGER) AS lead FROM recommendations;
            CREATE INDEX by_turn ON first (turn);
            """
        )
        for ago in range(YEAR, 0, -1):
            connection.execute(
                f"""
                INSERT INTO recommendations
                    ({_COPIED}, stay_date, as_of, status, executed_price, decided_by, decided_at)
                SELECT {_COPIED}, iif(lead >= {YEAR - ago}, date(stay_date, '-{YEAR} days'), stay_date),
                    date(as_of, '-{ago} days'), 'approved', price, 'ana', datetime(as_of, '-{ago} days')
                FROM first WHERE lead < {YEAR} AND {"TRUE" if ago == YEAR else f"turn = {ago % ONE_IN}"}
                """
            )
        night = "recommendation_id, property_id, stay_date, price, currency, decided_by, decided_at"
        logged = connection.execute(
            f"INSERT INTO decision_log ({night}, action) SELECT {night}, status FROM recommendations "
            "WHERE status = 'approved' ORDER BY recommendation_id"
        )
        connection.commit()
        return logged.rowcount


def seconds_to_fill(home: Path) -> float:
    engine, start = (
        open_database(load_settings(home, database_url=f"sqlite:///{home}/nightrate.db")),
        time.perf_counter(),
    )
    with writing(engine) as connection:
        rebuild_state(connection)
    engine.dispose()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("properties", type=int, nargs="?", default=1000, help="a multiple of 100")
    properties = parser.parse_args().properties
    with TemporaryDirectory() as name:
        folder = Path(name)
        show("First run", run(properties, folder, "young"))
        eve = FIRST_NIGHT - pd.Timedelta(days=1)
        timed_command("run", folder / "inbox", "--as-of", f"{eve:%Y-%m-%d}", "--home", folder / "old")
        print(f"A year has {add_a_year(folder / 'old' / 'nightrate.db'):,} decisions", flush=True)
        print(f"Filling the state tables, as an upgrade does: {seconds_to_fill(folder / 'old'):.1f} s", flush=True)
        timed_command("approve", "--all", "--home", folder / "old")
        show("Packing the whole log, as the first run after an upgrade does", run(properties, folder, "old"))
        for home in ("young", "old"):
            timed_command("approve", "--all", "--home", folder / home)
        os.sync()
        second = run(properties, folder, "young", next_night=True)
        show("Second night", second)
        show("A year later", run(properties, folder, "old", next_night=True), second.seconds, "the second night")
        show("status", timed_command("status", "--home", folder / "old"))
        print(f"review prints its link after {seconds_to_link(folder / 'old'):.1f} s")


if __name__ == "__main__":
    main()
