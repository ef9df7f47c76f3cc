"""Stamps: random values that change with a table's rows, and show whether a cached frame still matches it."""

from collections.abc import Callable
from uuid import uuid4

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.cache import Cache
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations, table_stamps


def cache_of(connection: sa.Connection) -> Cache:
    """Return the file cache that belongs to this connection's database."""
    return Cache(connection.get_execution_options().get("cache_folder"))


def stamp_of(connection: sa.Connection, table: sa.Table) -> str:
    """Return a table's stamp. A table that has lost its stamp gets one that never matches."""
    stamp = connection.scalar(sa.select(table_stamps.c.stamp).where(table_stamps.c.table_name == table.name))
    return stamp or uuid4().hex


def withdraw_stamp(connection: sa.Connection, table: sa.Table, expected: str) -> bool:
    """Clear a table's stamp, which idles its triggers until `restamp`. Return whether it had the expected one."""
    own = table_stamps.update().where(table_stamps.c.table_name == table.name, table_stamps.c.stamp == expected)
    return connection.execute(own.values(stamp=None)).rowcount == 1


def restamp(connection: sa.Connection, table: sa.Table) -> None:
    """Give the table a new stamp, so that cached copies of it are no longer used."""
    connection.execute(table_stamps.update().where(table_stamps.c.table_name == table.name).values(stamp=uuid4().hex))


def _concatenated(earlier: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([earlier, later], ignore_index=True)


def from_the_log(
    connection: sa.Connection,
    name: str,
    after: Callable[[sa.Connection, int], pd.DataFrame],
    merge: Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame] = _concatenated,
) -> pd.DataFrame:
    """Return a cached summary of the decision log, extended by what `after` gives for the entries since."""
    cache, done, newest = cache_of(connection), cached_up_to(connection, name), _newest(connection)
    kept = cache.load(name, _log_stamp(connection, done)) if done else None
    if kept is not None and done == newest:
        return kept
    rows = after(connection, 0) if kept is None else merge(kept, after(connection, done))
    del kept
    cache.save(name, _log_stamp(connection, newest), rows, worth=newest)
    return rows


def cached_up_to(connection: sa.Connection, name: str) -> int:
    """Return the id of the last decision that a cache file of `from_the_log` covers."""
    first_word = (cache_of(connection).stamp(name) or "").partition(" ")[0]
    return int(first_word) if first_word.isdecimal() and len(first_word) < 19 else 0


def _newest(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.max(log.c.decision_id))) or 0


def _log_stamp(connection: sa.Connection, decision_id: int) -> str:
    """Stamp a point in the log. It includes the time, since a restored database gives the same ids out again."""
    moment = connection.scalar(sa.select(log.c.decided_at).where(log.c.decision_id == decision_id))
    return f"{decision_id} {moment} {stamp_of(connection, log)} {stamp_of(connection, recommendations)}"
