"""`export` beside a plain dump of the same rows: `python -m benchmarks.export_speed [PROPERTIES]`.

A year of nights is approved on SQLite, and a tenth of them a second time. The dump selects the rows from a
table that holds nothing else, and writes them with Python's csv module. Both are timed without their imports.
"""

import argparse
import csv
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from nightrate.cli.export import export
from nightrate.infra.database.approval import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import open_database
from nightrate.infra.settings import load_settings
from tests.infra.database.builders import ingest, portfolio, publish

NIGHTS, REPEATS = 365, 3


def approved_home(home: Path, properties: int) -> None:
    ids = [f"flat-{number:05}" for number in range(properties)]
    engine = open_database(load_settings(home))
    ingest(engine, portfolio(*ids))
    for rise in (0, 10):
        prices = [80 + night % 90 + rise * (night % 10 == 0) for night in range(NIGHTS)]
        publish(engine, dict.fromkeys(ids, prices), key=str(rise))
        decisions.approve(engine, Selection(), by="ana")
    engine.dispose()


def plain_table(exported: Path, database: Path) -> None:
    with exported.open(newline="") as file, closing(sqlite3.connect(database)) as connection:
        rows = csv.reader(file)
        names = next(rows)
        connection.execute(f"CREATE TABLE prices ({', '.join(names).replace('price,', 'price REAL,')})")
        connection.executemany(f"INSERT INTO prices VALUES ({', '.join('?' * len(names))})", rows)
        connection.commit()


def dump(database: Path, out: Path) -> None:
    with out.open("w", newline="") as file, closing(sqlite3.connect(database)) as connection:
        csv.writer(file).writerows(connection.execute("SELECT * FROM prices"))


def cpu_seconds(work: Callable[[], None]) -> float:
    """The least of a few tries."""
    tries = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        tries.append(time.process_time() - start)
    return min(tries)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("properties", type=int, nargs="?", default=10_000)
    properties = parser.parse_args().properties
    with TemporaryDirectory() as name:
        folder = Path(name)
        approved_home(folder / "home", properties)
        ours = cpu_seconds(lambda: export(out=folder / "prices.csv", home=folder / "home"))
        plain_table(folder / "prices.csv", folder / "plain.db")
        plain = cpu_seconds(lambda: dump(folder / "plain.db", folder / "plain.csv"))
    print(f"{properties:,} properties, CPU seconds: export {ours:.2f}, dump {plain:.2f}, ratio {ours / plain:.2f}")


if __name__ == "__main__":
    main()
