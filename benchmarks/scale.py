"""The nightly run at size, beside a floor: `python -m benchmarks.scale [PROPERTIES ...]`. Run it on an idle machine.

Each figure is the real command, with no server running. The database is SQLite, but for one run on PostgreSQL.
"""

import argparse
import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import floors
from benchmarks.portfolio import write_inbox
from benchmarks.timed import Timing, timed_command
from tests.postgres import emptied_database, postgres_server


def run(properties: int, folder: Path, home: str, *, next_night: bool = False) -> Timing:
    as_of = write_inbox(properties, folder / "inbox", next_night=next_night)
    return timed_command("run", folder / "inbox", "--as-of", f"{as_of:%Y-%m-%d}", "--home", folder / home)


def show(name: str, timing: Timing, beside: float | None = None, what: str = "its floor") -> None:
    ratio = f", {timing.seconds / beside:.2f} times {what} ({beside:.1f} s)" if beside else ""
    print(f"{name}: {timing.seconds:.1f} s, {timing.peak_gib:.2f} GiB{ratio}", flush=True)
    for step, (seconds, gib) in timing.steps.items():
        if len(timing.steps) > 1 and seconds >= 0.5:
            print(f"    {seconds:5.1f} s {gib:4.1f} GiB  {step}", flush=True)


def two_nights(properties: int, folder: Path) -> Timing:
    """Returns the first run's timing."""
    home, scratch, prices = folder / "home", folder / "floor.db", folder / "prices.csv"
    first = run(properties, folder, "home")
    show("First run", first, floors.of_a_run(folder / "inbox", home / "nightrate.db", scratch))
    show("status", timed_command("status", "--home", home))
    plain = floors.of_approving(shutil.copy(home / "nightrate.db", scratch))
    scratch.unlink()
    show("approve --all", timed_command("approve", "--all", "--home", home), plain)
    show("status after it", timed_command("status", "--home", home))
    show("export", timed_command("export", "--out", prices, "--home", home), floors.of_exporting(prices, scratch))
    show("Next night", run(properties, folder, "home", next_night=True), first.seconds, "the first run")
    show("status after it", timed_command("status", "--home", home))
    return first


def on_postgresql(properties: int, folder: Path) -> Timing:
    as_of = write_inbox(properties, folder / "inbox")
    with postgres_server() as server:
        words = ("run", folder / "inbox", "--as-of", f"{as_of:%Y-%m-%d}", "--home", folder / "home")
        return timed_command(*words, database_url=emptied_database(server))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("properties", type=int, nargs="*", default=[1000, 10_000], help="multiples of 100")
    for properties in parser.parse_args().properties:
        print(f"{properties:,} properties, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}", flush=True)
        with TemporaryDirectory() as name:
            first = two_nights(properties, Path(name))
        with TemporaryDirectory() as name:
            show("First run on PostgreSQL", on_postgresql(properties, Path(name)), first.seconds, "SQLite's")


if __name__ == "__main__":
    main()
