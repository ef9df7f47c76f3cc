"""A night after a simulated year of decisions, against the second night: `python -m benchmarks.year_of_nights`.

The year is written straight into the database: a first batch a year ago, and then one night in 14 approved anew each
day, at this year's price for that night. It also times each step that has a cache, with and without it.
"""

import argparse
import shutil
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.scale import run, show
from benchmarks.timed import timed_command
from nightrate.infra.cache import Cache
from nightrate.infra.database.approval.batches import read_waiting
from nightrate.infra.database.approval.decided import DecidedByChunk
from nightrate.infra.database.approval.in_force import read_in_force
from nightrate.infra.database.engine import CACHE_FOLDER, open_database, reading
from nightrate.infra.database.inputs.stored import read_stored
from nightrate.infra.database.views.history import gate
from nightrate.infra.database.views.stored_inputs import stored_properties
from nightrate.infra.settings import load_settings
from nightrate.infra.sources.gathering import gather
from nightrate.models.core.tables import RESERVATIONS
from nightrate.models.pricing.chunks import chunk_numbers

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


def show_caches(folder: Path, home: Path) -> None:
    settings = load_settings(home)
    engine = open_database(settings)
    properties = stored_properties(engine)
    a_chunk = properties["property_id"][chunk_numbers(properties) == 0]
    seconds: dict[str, list[str]] = {}
    for cache in (home / CACHE_FOLDER, None):
        with reading(source := engine.execution_options(cache_folder=cache)) as connection:
            steps: dict[str, tuple[Callable[..., object], tuple[object, ...]]] = {
                "the inbox's files": (gather, (folder / "inbox", settings, Cache(cache))),
                "stored reservations": (read_stored, (connection, RESERVATIONS, [])),
                "pending prices": (read_waiting, (connection,)),
                "prices in force": (read_in_force, (connection,)),
                "a chunk's decisions": (DecidedByChunk(source), (a_chunk,)),
                "acceptance rates": (gate, (source,)),
            }
            for name, (step, arguments) in steps.items():
                start = time.perf_counter()
                step(*arguments)
                seconds.setdefault(name, []).append(f"{time.perf_counter() - start:.2f} s")
    engine.dispose()
    for name, (cached, afresh) in seconds.items():
        print(f"Reading {name}: {cached}, and {afresh} without the cache")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("properties", type=int, nargs="?", default=1000, help="a multiple of 100")
    properties = parser.parse_args().properties
    with TemporaryDirectory() as name:
        folder = Path(name)
        show("First run", run(properties, folder, "young"))
        shutil.copytree(folder / "young", folder / "old")
        print(f"A year has {add_a_year(folder / 'old' / 'nightrate.db'):,} decisions", flush=True)
        show("Filling the caches, as after an upgrade", run(properties, folder, "old"))
        for home in ("young", "old"):
            timed_command("approve", "--all", "--home", folder / home)
        second = run(properties, folder, "young", next_night=True)
        show("Second night", second)
        show("A year later", run(properties, folder, "old", next_night=True), second.seconds, "the second night")
        show_caches(folder, folder / "old")


if __name__ == "__main__":
    main()
