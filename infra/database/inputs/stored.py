"""Read the stored input rows, and store the monthly anchors, which come from no file."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.bulk.frames import frame_of, read_frame, upsert_frame
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.inputs.versions import StoredFile
from nightrate.infra.database.schema import FACTS, properties, sources
from nightrate.infra.readers.inbox import InboxFile
from nightrate.models.core.fingerprint import fingerprint
from nightrate.models.core.keys import NOWHERE
from nightrate.models.core.tables import (
    ANCHORS,
    PROPERTIES,
    PROVENANCE,
    SOURCE_FILE,
    SOURCE_ROW,
    UNREADABLE,
    Table,
    no_text,
)

_WHOLE_NUMBERS = {"source_id": "int64", SOURCE_ROW: "int64"}
_FROM_EACH_END = 250
_SOURCE = "/monthly anchors"  # no file's name starts so, and staging drops only the rows of a file that it reads again


class Stored(NamedTuple):
    table: Table
    rows: pd.DataFrame  # the table's columns, `source_id` and `source_row`, in no particular order
    sources: Sequence[StoredFile]

    def serials(self) -> np.ndarray:
        """Return, for each stored row, the serial of the file version that it came from."""
        serial_of = np.zeros(max((source.source_id for source in self.sources), default=0) + 1, np.int64)
        serial_of[[source.source_id for source in self.sources]] = [source.serial for source in self.sources]
        return serial_of[self.rows["source_id"].to_numpy()]

    def as_read(self, chosen: np.ndarray | None = None) -> pd.DataFrame:
        """Return the `chosen` stored rows in file order, with file name, row number and serial (as `source_id`)."""
        rows = self.rows.assign(source_id=self.serials())
        rows = _in_order(rows if chosen is None else rows[chosen], self.table)
        names = pd.Series({source.serial: source.version.name for source in self.sources}, dtype="str")
        rows = rows.assign(**{SOURCE_FILE: names.reindex(rows["source_id"]).array}, position=NOWHERE)
        return with_provenance(rows.reset_index(drop=True))


def read_stored(connection: sa.Connection, table: Table, sources: Sequence[StoredFile]) -> Stored:
    """Read an input table's stored rows. Properties are never read back, since the inbox alone is the portfolio."""
    query = sa.select(*FACTS[table.name].c[(*table.names, *_WHOLE_NUMBERS)])
    rows = read_frame(connection, query.where(sa.false()) if table is PROPERTIES else query)
    return Stored(table, rows.fillna({SOURCE_ROW: 0}).astype(_WHOLE_NUMBERS), sources)


def with_provenance(rows: pd.DataFrame) -> pd.DataFrame:
    """Add to rows from the database the provenance columns that a reader gives. Row 0 stands for no row."""
    defaults = {SOURCE_FILE: no_text(rows.index), SOURCE_ROW: 0, UNREADABLE: no_text(rows.index)}
    return rows.assign(**{name: defaults[name] for name in PROVENANCE if name not in rows})


def _in_order(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Sort rows by file, row number and then key, so that the order never depends on the database."""
    places = (rows["source_id"].to_numpy() << 32) + rows[SOURCE_ROW].to_numpy()
    if (np.diff(places) > 0).all():
        return rows
    order = np.argsort(places, kind="stable")
    repeats = np.diff(places[order]) == 0
    tied = np.append(repeats, False) | np.append(False, repeats)
    ties = rows.take(order[tied]).set_axis(order[tied])
    order[tied] = ties.sort_values(["source_id", SOURCE_ROW, *table.key]).index
    return rows.take(order)


def past_amounts(engine: sa.Engine, before: date) -> pd.Series:
    """Return a sample of past stays' amounts by reservation_id, from both ends of the key's index."""
    stays = FACTS["reservations"].c
    paid = sa.select(stays.reservation_id, stays.amount).where(
        stays.status == "confirmed", stays.amount > 0, stays.check_out < before
    )
    amounts: dict[str, float] = {}
    with reading(engine) as connection:
        for order in (stays.reservation_id.asc(), stays.reservation_id.desc()):
            amounts |= {row[0]: row[1] for row in connection.execute(paid.order_by(order).limit(_FROM_EACH_END))}
    return pd.Series(amounts, index=pd.Index(amounts, dtype="str"), dtype="float64")


def stored_portfolio(engine: sa.Engine) -> InboxFile:
    """Return the active properties stored by the last run, wrapped as if read from an input file."""
    query = (
        sa.select(*properties.c[(*PROPERTIES.names, SOURCE_ROW)], sources.c.name.label(SOURCE_FILE))
        .join_from(properties, sources)
        .where(properties.c.active)
    )
    rows = frame_of(engine, query).reindex(columns=[*PROPERTIES.names, *PROVENANCE])
    rows = rows.fillna({SOURCE_ROW: 0}).astype({SOURCE_ROW: "int64", UNREADABLE: "str"})
    return InboxFile("/stored properties", PROPERTIES.name, "", rows)


def store_anchors(engine: sa.Engine, anchors: pd.DataFrame) -> None:
    """Insert or replace these rows of the input table `anchors`, and log them in `sources` as a file would be."""
    if anchors.empty:
        return
    rows = anchors[ANCHORS.names]
    with writing(engine) as connection:
        serial = (connection.scalar(sa.select(sa.func.max(sources.c.source_id))) or 0) + 1
        source = {"table_name": ANCHORS.name, "name": _SOURCE, "sha256": fingerprint({ANCHORS.name: rows}).whole}
        connection.execute(sources.insert().values(source_id=serial, stored_at=datetime.now(UTC), **source))
        upsert_frame(connection, FACTS[ANCHORS.name], rows.assign(source_id=serial, source_row=0))
