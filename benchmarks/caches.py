"""What each cache saves a run, and what the triggers that keep them true cost."""

import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from nightrate.infra.database.approval.decided_by_chunk import DecidedByChunk
from nightrate.infra.database.approval.in_force import read_in_force
from nightrate.infra.database.approval.publishing.waiting import read_waiting
from nightrate.infra.database.engine import CACHE_FOLDER, DATABASE_FILE, open_database, reading
from nightrate.infra.database.inputs.stored import read_stored
from nightrate.infra.database.views.history import gate
from nightrate.infra.database.views.stored_inputs import stored_properties
from nightrate.infra.settings import load_settings
from nightrate.models.core.tables import MARKET, RESERVATIONS
from nightrate.models.pricing.chunks import chunk_numbers

TRIGGERED_ROWS = 100_000


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def show_caches(home: Path) -> None:
    engine = open_database(load_settings(home))
    properties = stored_properties(engine)
    a_chunk = properties["property_id"][chunk_numbers(properties) == 0]
    gate(engine.execution_options())  # a run keeps this one only from its tenth batch on
    seconds: dict[str, list[float]] = {}
    for cache in (home / CACHE_FOLDER, None):
        with reading(source := engine.execution_options(cache_folder=cache)) as connection:
            steps: dict[str, Callable[[], object]] = {
                "stored reservations": partial(read_stored, connection, RESERVATIONS, []),
                "the stored market": partial(read_stored, connection, MARKET, []),
                "pending prices": partial(read_waiting, connection),
                "prices in force": partial(read_in_force, connection),
                "a chunk's decisions": partial(DecidedByChunk(source, properties), a_chunk),
                "acceptance rates": partial(gate, source),
            }
            for name, step in steps.items():
                seconds.setdefault(name, []).append(seconds_of(step))
    engine.dispose()
    for name, (cached, afresh) in seconds.items():
        print(f"Reading {name}: {cached:.2f} s, and {afresh:.2f} s without the cache", flush=True)


def show_triggers(home: Path) -> None:
    """As a run writes, with the stamp withdrawn. Nothing is committed."""
    change = f"UPDATE reservations SET amount = amount + 1 WHERE rowid <= {TRIGGERED_ROWS}"
    with closing(sqlite3.connect(home / DATABASE_FILE)) as connection:
        connection.execute("UPDATE table_stamps SET stamp = NULL")
        connection.execute(change)  # so that both timings find the pages in memory
        with_it = seconds_of(partial(connection.execute, change))
        connection.execute("DROP TRIGGER restamp_reservations_on_update")
        without = seconds_of(partial(connection.execute, change))
    print(f"Changing {TRIGGERED_ROWS:,} stored rows: {with_it:.2f} s, and {without:.2f} s without the trigger")
