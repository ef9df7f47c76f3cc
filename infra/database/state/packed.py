"""Store the log's entries as arrays of fixed-size records, which a large run reads many times faster than rows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.decided import as_decisions, log_entries
from nightrate.infra.database.approval.in_force import REOPENED, SETS_PRICE, UNDER_OVERRIDE, last_decision_id
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.state.tables import packed_decisions as packed
from nightrate.models.core.tables import DTYPES
from nightrate.models.history.listed_rates import DECISION_COLUMNS

# A change of the layout, or of the words' order, needs a migration. Even an empty one empties the table.
_WORDS = pd.CategoricalDtype([*SETS_PRICE, "rejected", UNDER_OVERRIDE, REOPENED])
_CODES, _DAYS = ("action", "status"), ("stay_date", "as_of")
_NUMBERS = ("decision_id", "undoes", "executed_price", "market_rate", "anchor", "day_signal", "arm")
RECORD = np.dtype(
    [*((name, "<f8") for name in _NUMBERS), *((name, "<M8[us]") for name in _DAYS), *((name, "i1") for name in _CODES)]
)
_ENTRIES_AT_ONCE = 1_000_000


class _Block(NamedTuple):
    property_id: str
    records: bytes


def pack_new_entries(engine: sa.Engine) -> None:
    """Copy the decision log's new rows into `packed_decisions` as binary arrays. The caller holds the run lock."""
    with reading(engine) as connection:
        done, newest = _last_packed_decision_id(connection), last_decision_id(connection)
    for start in range(done, newest, _ENTRIES_AT_ONCE):
        end = min(start + _ENTRIES_AT_ONCE, newest)
        with reading(engine) as connection:  # so that nobody's decision waits for the slow part
            blocks = _blocks(connection, log.c.decision_id.between(start + 1, end))
        if blocks:
            with writing(engine) as connection:
                connection.execute(packed.insert().values(up_to=end), [block._asdict() for block in blocks])


def decisions_of(engine: sa.Engine, property_ids: Iterable[str]) -> pd.DataFrame:
    """Read these properties' past decisions, with only the columns that pricing needs and text as categories."""
    chosen = Selection(tuple(property_ids))
    query = sa.select(packed.c.property_id, packed.c.records).where(packed.c.property_id.in_(chosen.property_ids))
    with reading(engine) as connection:
        blocks = list(map(_Block._make, connection.execute(query.order_by(packed.c.property_id, packed.c.up_to))))
        since = _blocks(connection, log.c.decision_id > _last_packed_decision_id(connection))
        blocks += [block for block in since if block.property_id in chosen.property_ids]
        return as_decisions(connection, _unpacked(blocks), chosen, DECISION_COLUMNS)


def _last_packed_decision_id(connection: sa.Connection) -> int:
    """Return the highest decision id that has been copied into `packed_decisions`, or 0."""
    return connection.scalar(sa.select(sa.func.max(packed.c.up_to))) or 0


def _blocks(connection: sa.Connection, wanted: sa.ColumnElement[bool]) -> list[_Block]:
    """Read the `wanted` rows of the decision log, and pack them as one binary array per property, oldest first."""
    entries = log_entries(connection, wanted, DECISION_COLUMNS)
    records = np.empty(len(entries), RECORD)
    for name in (*_NUMBERS, *_DAYS):
        records[name] = entries[name]
    for name in _CODES:
        records[name] = _WORDS.categories.get_indexer(pd.Index(entries[name]))
    return [_Block(str(name), records[own].tobytes()) for name, own in entries.groupby("property_id").indices.items()]


def _unpacked(blocks: list[_Block]) -> pd.DataFrame:
    """Decode packed decisions into a frame sorted by property, night and id. Pricing's own sort is then quick."""
    records = np.frombuffer(b"".join(block.records for block in blocks), RECORD)
    names = pd.Categorical(pd.array([block.property_id for block in blocks], DTYPES["text"]))
    names = names.repeat([len(block.records) // RECORD.itemsize for block in blocks])
    nights = records["stay_date"].astype("datetime64[D]").astype(np.int64)
    order = np.argsort((names.codes.astype(np.int64) << 32) + nights, kind="stable")
    columns = {name: records[name][order] for name in (*_NUMBERS, *_DAYS)}
    words = {name: pd.Categorical.from_codes(records[name][order], dtype=_WORDS) for name in _CODES}
    return pd.DataFrame({"property_id": names.take(order), **columns, **words}, copy=False)
