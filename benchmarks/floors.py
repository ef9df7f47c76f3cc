"""The least that each command or step could cost on SQLite: plain statements over the same rows, in seconds."""

import csv
import sqlite3
import subprocess
import sys
import time
from collections import deque
from contextlib import closing
from pathlib import Path

import pandas as pd

from benchmarks.timed import clean_environment
from nightrate.infra.system.runtime import PRIVATE

ROWS_AT_ONCE = 500_000
_SIGNED = "'floor', datetime()"


def of_starting(home: Path) -> float:
    """Run an empty Prefect flow, with its temporary server."""
    return _of_python("from prefect import flow; flow(lambda: None, name='empty')()", home)


def of_status(home: Path) -> float:
    """Import the libraries that any command needs to read the database."""
    return _of_python("import pandas, pydantic_settings, sqlalchemy, typer", home)


def _of_python(code: str, home: Path) -> float:
    private = PRIVATE | {"PREFECT_HOME": str(home), "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180"}
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], env=clean_environment() | private, check=True, capture_output=True)
    return time.perf_counter() - start


def of_reading(inbox: Path) -> float:
    """Read the files with pandas."""
    start = time.perf_counter()
    for file in inbox.iterdir():
        pd.read_csv(file)
    return time.perf_counter() - start


def of_inserting(database: Path, scratch: Path, *tables: str) -> float:
    """Insert these tables' rows into bare tables."""
    seconds = 0.0
    with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(scratch)) as target:
        for table in tables:
            stored = source.execute(f"SELECT * FROM {table}")
            names = [column[0] for column in stored.description]
            target.execute(f"CREATE TABLE {table} ({', '.join(names)})")
            while rows := stored.fetchmany(ROWS_AT_ONCE):
                start = time.perf_counter()
                target.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(names))})", rows)
                target.commit()
                seconds += time.perf_counter() - start
    scratch.unlink()
    return seconds


def of_fetching(database: Path, *queries: str) -> float:
    """Fetch the queries' rows, and keep none of them."""
    start = time.perf_counter()
    with closing(sqlite3.connect(database)) as connection:
        for query in queries:
            deque(connection.execute(query), maxlen=0)
    return time.perf_counter() - start


def of_approving(copy: Path) -> float:
    """Log the pending rows and mark them, with no check, in a copy of the database."""
    start, night = time.perf_counter(), "recommendation_id, property_id, stay_date, price, currency"
    with closing(sqlite3.connect(copy)) as connection:
        connection.execute(
            f"INSERT INTO decision_log ({night}, action, decided_by, decided_at) "
            f"SELECT {night}, 'approved', {_SIGNED} FROM recommendations WHERE status = 'pending'"
        )
        connection.execute(
            "UPDATE recommendations SET (status, executed_price, decided_by, decided_at) = "
            f"('approved', price, {_SIGNED}) WHERE status = 'pending'"
        )
        connection.commit()
    return time.perf_counter() - start


def of_exporting(exported: Path, scratch: Path) -> float:
    """Select the exported rows from a table that holds nothing else, and write them over the file."""
    with closing(sqlite3.connect(scratch)) as connection:
        with exported.open(newline="") as file:
            names = next(rows := csv.reader(file))
            connection.execute(f"CREATE TABLE prices ({', '.join(names).replace('price,', 'price REAL,')})")
            connection.executemany(f"INSERT INTO prices VALUES ({', '.join('?' * len(names))})", rows)
        connection.commit()
        start = time.perf_counter()
        with exported.open("w", newline="") as file:
            csv.writer(file).writerows(connection.execute("SELECT * FROM prices"))
        seconds = time.perf_counter() - start
    scratch.unlink()
    return seconds
