"""The least that each command could cost on SQLite: plain statements over the same rows, in seconds."""

import csv
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pandas as pd

ROWS_AT_ONCE = 500_000
_SIGNED = "'floor', datetime()"


def of_a_run(inbox: Path, database: Path, scratch: Path) -> float:
    """Read the files with pandas, and insert the first batch's rows into a bare table."""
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
    scratch.unlink()
    return seconds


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
