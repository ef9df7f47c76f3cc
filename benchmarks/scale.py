"""The nightly run at size, beside its floors: `python -m benchmarks.scale [PROPERTIES ...]`. Use an idle machine.

Each figure is the real command, with no server running. The database is SQLite, but for one run on PostgreSQL.
A run's floor is that of reading the inbox and of publishing. A step that only computes has no floor.
"""

import argparse
import os
import shutil
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import floors
from benchmarks.portfolio import write_inbox
from benchmarks.timed import Timing, timed_command
from tests.postgres import emptied_database, postgres_server

PARTS = ("decisions", "dask", "postgresql")
STARTING, READING, PUBLISHING = "Starting Prefect", "Reading the inbox", "Publishing the batch"
_INPUTS = ("properties", "reservations", "market")
_IN_FORCE = "SELECT property_id, stay_date, price, currency, status, min_stay, rule_effect FROM current_prices"
_DECISIONS = (
    "SELECT decision_id, log.property_id, log.stay_date, action, undoes, as_of, status, executed_price, market_rate, "
    "anchor, day_signal, arm FROM decision_log AS log JOIN recommendations USING (recommendation_id)"
)


@cache
def _inbox(properties: int, folder: Path, next_night: bool) -> tuple[Path, str]:
    inbox = folder / ("next-inbox" if next_night else "inbox")
    return inbox, f"{write_inbox(properties, inbox, next_night=next_night):%Y-%m-%d}"


def run(
    properties: int, folder: Path, home: str, *words: object, next_night: bool = False, database_url: str | None = None
) -> Timing:
    inbox, as_of = _inbox(properties, folder, next_night)
    return timed_command("run", inbox, "--as-of", as_of, "--home", folder / home, *words, database_url=database_url)


def show(
    name: str,
    timing: Timing,
    beside: float | None = None,
    what: str = "its floor",
    step_floors: Mapping[str, float] | None = None,
) -> None:
    ratio = f", {timing.seconds / beside:.2f} times {what} ({beside:.1f} s)" if beside else ""
    print(f"{name}: {timing.seconds:.1f} s, {timing.peak_gib:.2f} GiB{ratio}", flush=True)
    for step, (seconds, gib) in timing.steps.items():
        if len(timing.steps) > 1 and seconds >= 0.5:
            floor = f"floor {step_floors[step]:5.1f} s" if step in (step_floors or {}) else ""
            print(f"    {seconds:5.1f} s {floor:13} {gib:4.1f} GiB  {step}", flush=True)


def first_night(properties: int, folder: Path) -> tuple[Timing, dict[str, float]]:
    """Return the first run's timing, and the floors that every run shares."""
    database, scratch = folder / "home" / "nightrate.db", folder / "floor.db"
    first = run(properties, folder, "home")
    shared = {STARTING: floors.of_starting(folder / "prefect"), READING: floors.of_reading(folder / "inbox")}
    own = {
        "Storing the inputs": floors.of_inserting(database, scratch, *_INPUTS),
        PUBLISHING: floors.of_inserting(database, scratch, "recommendations"),
    }
    show("First run", first, shared[READING] + own[PUBLISHING], step_floors=shared | own)
    return first, shared


def decisions_and_next_night(properties: int, folder: Path, first: Timing, shared: dict[str, float]) -> None:
    home, scratch, prices = folder / "home", folder / "floor.db", folder / "prices.csv"
    database, importing = home / "nightrate.db", floors.of_status(folder / "prefect")

    def status(name: str) -> None:
        show(name, timed_command("status", "--home", home), importing, "importing its libraries")

    status("status")
    plain = floors.of_approving(shutil.copy(database, scratch))
    scratch.unlink()
    show("approve --all", timed_command("approve", "--all", "--home", home), plain)
    status("status after it")
    show("export", timed_command("export", "--out", prices, "--home", home), floors.of_exporting(prices, scratch))
    in_force = floors.of_fetching(database, _IN_FORCE)
    own = {
        "Reading the new decisions": floors.of_fetching(database, _DECISIONS),
        "Merging with the stored inputs": floors.of_fetching(database, *(f"SELECT * FROM {name}" for name in _INPUTS)),
        "Auditing the batch": in_force,
        PUBLISHING: in_force,
    }
    show("Next night", run(properties, folder, "home", next_night=True), first.seconds, "the first run", shared | own)
    status("status after it")
    timed_command("approve", "--all", "--home", home)
    show("undo of that night's approval", timed_command("undo", "--yes", "--home", home))
    status("status after it")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("properties", type=int, nargs="*", default=[1000, 10_000], help="multiples of 100")
    parser.add_argument("--without", nargs="+", choices=PARTS, default=[], help="the parts to leave out")
    given = parser.parse_args()
    for properties in given.properties:
        print(f"{properties:,} properties, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}", flush=True)
        with TemporaryDirectory() as name:
            folder = Path(name)
            first, shared = first_night(properties, folder)
            if "decisions" not in given.without:
                decisions_and_next_night(properties, folder, first, shared)
            shutil.rmtree(folder / "home")
            if "dask" not in given.without:
                show(
                    "First run on two Dask workers",
                    run(properties, folder, "dask", "--workers", 2),
                    first.seconds,
                    "threads",
                )
            if "postgresql" not in given.without:
                with postgres_server() as server:
                    timing = run(properties, folder, "postgresql", database_url=emptied_database(server))
                show("First run on PostgreSQL", timing, first.seconds, "SQLite's")


if __name__ == "__main__":
    main()
