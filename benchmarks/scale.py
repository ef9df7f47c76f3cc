"""The nightly run at size, beside a floor: `python -m benchmarks.scale [PROPERTIES ...]`. Run it on an idle machine.

Each run is the real command, on SQLite, with no server running. The floor reads the same files with pandas, and
inserts the rows of the first batch into a bare SQLite table.
"""

import argparse
import os
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.portfolio import write_inbox
from benchmarks.timed import Timing, timed_command

SHORT_WEEKS, LONG_WEEKS = 21, 210
HISTORY_PROPERTIES = 1000
ROWS_AT_ONCE = 500_000


def floor(inbox: Path, database: Path, scratch: Path) -> float:
    start = time.perf_counter()
    for file in inbox.iterdir():
        pd.read_csv(file)
    seconds = time.perf_counter() - start
    with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(scratch)) as target:
        batch = source.execute("SELECT * FROM recommendations")
        names = [column[0] for column in batch.description]
        target.execute(f"CREATE TABLE batch ({', '.join(names)})")
        while rows := batch.fetchmany(ROWS_AT_ONCE):
            start = time.perf_counter()
            target.executemany(f"INSERT INTO batch VALUES ({', '.join('?' * len(names))})", rows)
            target.commit()
            seconds += time.perf_counter() - start
    return seconds


def run(properties: int, folder: Path, home: str, **inbox: int) -> Timing:
    as_of = write_inbox(properties, folder / "inbox", **inbox)
    return timed_command("run", folder / "inbox", "--as-of", f"{as_of:%Y-%m-%d}", "--home", folder / home)


def two_nights(properties: int) -> tuple[pd.Series, pd.DataFrame]:
    """The totals, and the steps of both nights."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        first = run(properties, folder, "home")
        least = floor(folder / "inbox", folder / "home" / "nightrate.db", folder / "floor.db")
        stored = sum(file.stat().st_size for file in (folder / "home").rglob("*") if file.is_file())
        shutil.copytree(folder / "home", folder / "kept")
        undecided = run(properties, folder, "home", next_night=True)
        shutil.rmtree(folder / "home")
        (folder / "kept").rename(folder / "home")
        approval = timed_command("approve", "--all", "--home", folder / "home")
        approved = run(properties, folder, "home", next_night=True)
        with closing(sqlite3.connect(folder / "home" / "nightrate.db")) as database:
            ((everything,), (again,)) = database.execute("SELECT rows FROM batches ORDER BY batch_id")
    totals = {
        "First run, s": first.seconds,
        "Floor, s": least,
        "First run ÷ floor": first.seconds / least,
        "Peak memory, GiB": first.peak_gib,
        "The home, GiB": stored / 2**30,
        "Next night, nothing decided, s": undecided.seconds,
        "approve --all, s": approval.seconds,
        "Next night, all approved, s": approved.seconds,
        "Next night ÷ first run, nothing decided": undecided.seconds / first.seconds,
        "Next night ÷ first run, all approved": approved.seconds / first.seconds,
        "Nights offered again, all approved, %": 100 * again / everything,
        "Next night's peak memory, GiB": max(undecided.peak_gib, approved.peak_gib),
    }
    return pd.Series(totals), pd.DataFrame({"first": first.steps, "next": undecided.steps, "approved": approved.steps})


def with_history(weeks: int) -> float:
    with TemporaryDirectory() as name:
        return run(HISTORY_PROPERTIES, Path(name), "home", weeks=weeks).seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("properties", type=int, nargs="*", default=[100, 1000, 10_000], help="multiples of 100")
    sizes = parser.parse_args().properties
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}", flush=True)
    totals, steps = zip(*map(two_nights, sizes), strict=True)
    for parts in (totals, steps):
        print(pd.concat(parts, axis="columns", keys=sizes).round(2).to_string(), end="\n\n", flush=True)
    short, long = with_history(SHORT_WEEKS), with_history(LONG_WEEKS)
    print(
        f"{HISTORY_PROPERTIES:,} properties: {short:.1f} s with {SHORT_WEEKS} weeks of history, "
        f"{long:.1f} s with {LONG_WEEKS}, or {long / short:.1f} times as long"
    )


if __name__ == "__main__":
    main()
