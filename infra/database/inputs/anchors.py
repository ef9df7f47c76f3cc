"""The monthly multipliers, and the stored tables that they are judged from."""

from datetime import UTC, datetime

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.bulk.frames import read_frame, upsert_frame
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.schema import FACTS, properties, sources
from nightrate.infra.readers.inbox import InboxFile
from nightrate.models.core.fingerprint import fingerprint
from nightrate.models.core.tables import ANCHORS, PROPERTIES, PROVENANCE, SOURCE_FILE, SOURCE_ROW, UNREADABLE

_SOURCE = "/monthly anchors"  # no file's name starts so, and staging drops only the rows of a file that it reads again


def stored_portfolio(engine: sa.Engine) -> InboxFile:
    """Return the last run's properties as an inbox file, from which staging takes the portfolio."""
    query = (
        sa.select(*properties.c[(*PROPERTIES.names, SOURCE_ROW)], sources.c.name.label(SOURCE_FILE))
        .join_from(properties, sources)
        .where(properties.c.active)
    )
    with reading(engine) as connection:
        rows = read_frame(connection, query).reindex(columns=[*PROPERTIES.names, *PROVENANCE])
    rows = rows.fillna({SOURCE_ROW: 0}).astype({SOURCE_ROW: "int64", UNREADABLE: "str"})
    return InboxFile("/stored properties", PROPERTIES.name, "", rows)


def store_anchors(engine: sa.Engine, anchors: pd.DataFrame) -> None:
    """Insert or replace these anchors, and record them as a new source."""
    if anchors.empty:
        return
    rows = anchors[ANCHORS.names]
    with writing(engine) as connection:
        serial = (connection.scalar(sa.select(sa.func.max(sources.c.source_id))) or 0) + 1
        source = {"table_name": ANCHORS.name, "name": _SOURCE, "sha256": fingerprint({ANCHORS.name: rows}).whole}
        connection.execute(sources.insert().values(source_id=serial, stored_at=datetime.now(UTC), **source))
        upsert_frame(connection, FACTS[ANCHORS.name], rows.assign(source_id=serial, source_row=0))
