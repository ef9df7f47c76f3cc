"""Read the decisions of a few properties at a time, so that years of them are never all in memory."""

from collections.abc import Callable, Iterable
from functools import cache, partial

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.decided import counted, log_entries
from nightrate.infra.database.approval.in_force import EVERY_NIGHT, last_decision_id
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import reading
from nightrate.infra.database.stamps import cache_of, from_the_log
from nightrate.models.core.fingerprint import digest_of
from nightrate.models.core.stacking import stacked
from nightrate.models.history.listed_rates import DECISION_COLUMNS
from nightrate.models.pricing import chunks

_PREFIX = "decided-"  # in the cache
_CATEGORIES = ("property_id", "action", "status")
_MOST_SHARED_ENTRIES = 4_000_000  # more than these are fetched shard by shard


class DecidedByChunk:
    """Reads what `read_decided` does, with only the columns that pricing needs, and with text as categories.

    The cache keeps the log in shards, each a range of the lots that also order the chunks. So a chunk needs only a few,
    and a property that comes or goes has only its own shard fetched again.
    """

    def __init__(self, engine: sa.Engine, properties: pd.DataFrame) -> None:
        properties = properties.dropna(subset="property_id").drop_duplicates("property_id", keep="last")
        bits = (len(properties) // chunks.CHUNK_PROPERTIES).bit_length()
        ranges = chunks.lots_of(properties["cluster_id"].fillna("")) >> np.uint64(64 - bits)
        members = properties["property_id"].groupby([properties["currency"].fillna("").to_numpy(), ranges])
        self._engine, self._shards = engine, [Selection(tuple(sorted(ids))) for _, ids in members]

    def catch_up(self) -> None:
        """Read the new entries once for all shards. Beside the chunks' threads, it would take four times as long."""
        with reading(self._engine) as connection:
            cache_of(connection).keep_only(_PREFIX, set(map(_name_of, self._shards)))
            shared = cache(partial(_entries, connection, chosen=EVERY_NIGHT))

            def new_entries(connection: sa.Connection, after: int, chosen: Selection) -> pd.DataFrame:
                if last_decision_id(connection) - after > _MOST_SHARED_ENTRIES:
                    return _entries(connection, after, chosen)
                return _of_properties(shared(after), chosen)

            for shard in self._shards:
                _read_shard(connection, shard, new_entries)

    def __call__(self, property_ids: Iterable[str]) -> pd.DataFrame:
        wanted = set(property_ids)
        chosen, shards = Selection(tuple(wanted)), [s for s in self._shards if not wanted.isdisjoint(s.property_ids)]
        with reading(self._engine) as connection:
            parts = [_of_properties(_read_shard(connection, shard, _entries), chosen) for shard in shards]
            return counted(connection, stacked(parts), chosen, DECISION_COLUMNS)


def _read_shard(connection: sa.Connection, shard: Selection, entries: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    def merged(*parts: pd.DataFrame) -> pd.DataFrame:
        return _by_night(stacked(parts))

    return from_the_log(connection, _name_of(shard), lambda *mark: _by_night(entries(*mark, shard)), merged)


def _name_of(shard: Selection) -> str:
    return _PREFIX + digest_of(shard.property_ids)[:32]


def _entries(connection: sa.Connection, after: int, chosen: Selection) -> pd.DataFrame:
    return log_entries(connection, after, chosen, DECISION_COLUMNS).astype(dict.fromkeys(_CATEGORIES, "category"))


def _of_properties(entries: pd.DataFrame, chosen: Selection) -> pd.DataFrame:
    return entries[entries["property_id"].isin(chosen.property_ids)]


def _by_night(entries: pd.DataFrame) -> pd.DataFrame:
    """Sort by property and night, keeping the order of decisions. Pricing's own sort is then quick."""
    prop, night = entries["property_id"].cat.remove_unused_categories(), entries["stay_date"]
    places = (prop.cat.codes.to_numpy(np.int64) << 32) + night.to_numpy("datetime64[D]").astype(np.int64)
    return entries.assign(property_id=prop).take(np.argsort(places, kind="stable"))
