"""Read parts of the stored inputs, and store the monthly anchors, which come from no file."""

from collections.abc import Iterable
from datetime import UTC, date, datetime

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.decided import read_decided
from nightrate.infra.database.bulk.frames import frame_of, read_frame, upsert_frame
from nightrate.infra.database.engine import reading, row_of, writing
from nightrate.infra.database.schema import FACTS, batches, properties, runs, select_input, sources
from nightrate.infra.readers.inbox import InboxFile
from nightrate.models.core import tables as inputs
from nightrate.models.core.fingerprint import fingerprint
from nightrate.models.core.tables import ANY_CLUSTER, PROVENANCE, SOURCE_FILE, SOURCE_ROW, UNREADABLE, Tables

_FROM_EACH_END = 250
_SOURCE = "/monthly anchors"  # no file's name starts so, and staging drops only the rows of a file that it reads again


def stored_properties(engine: sa.Engine) -> pd.DataFrame:
    """Return the stored rows of the properties that are still in the portfolio."""
    return frame_of(engine, select_input(inputs.PROPERTIES))


def stored_bounds(engine: sa.Engine) -> pd.DataFrame:
    """Read each property's `currency`, `min_price` and `max_price`, as the last good run stored them."""
    query = sa.select(*properties.c["property_id", "currency", "min_price", "max_price"]).where(properties.c.active)
    return frame_of(engine, query)


def stored_listings(engine: sa.Engine) -> pd.DataFrame:
    """Read the stored `listings` table, which describes scraped competitors."""
    return frame_of(engine, select_input(inputs.LISTINGS))


def calendars_of(engine: sa.Engine, cluster_id: str) -> pd.DataFrame:
    """Return each competitor listing in a cluster, with the date its calendar was last seen and its mean price."""
    seen = FACTS[inputs.COMPETITORS.name].c
    last_seen, mean = sa.func.max(seen.observed_on), sa.func.avg(seen.price, type_=sa.Double)
    query = sa.select(seen.listing_id, last_seen.label("observed_on"), mean.label("price"))
    query = query.where(seen.cluster_id == cluster_id)
    return frame_of(engine, query.group_by(seen.listing_id).order_by(seen.listing_id))


def inputs_version(engine: sa.Engine, tables: Iterable[str] = FACTS) -> tuple[object, ...]:
    """Return a cache key that changes whenever the stored input tables may have changed."""
    newest = sa.func.max(sources.c.stored_at), sa.func.max(batches.c.created_at), sa.func.max(runs.c.finished_at)
    counts = [sa.select(sa.func.count()).select_from(FACTS[name]) for name in tables]
    query = sa.select(*(part.scalar_subquery() for part in (*map(sa.select, newest), *counts)))
    return tuple(row_of(engine, query))


def inputs_of(engine: sa.Engine, chosen: pd.DataFrame) -> Tables:
    """Read every input table for the `chosen` rows of the properties table."""
    ids, clusters = chosen["property_id"].tolist(), [*chosen["cluster_id"].dropna().unique(), ANY_CLUSTER]
    tables = {inputs.PROPERTIES.name: chosen[inputs.PROPERTIES.names].reset_index(drop=True)}
    with reading(engine) as connection:
        for name in FACTS.keys() - tables.keys():
            stored, query = FACTS[name].c, select_input(inputs.TABLES[name])
            if name != inputs.LISTINGS.name:
                query = query.where(
                    stored.property_id.in_(ids) if "property_id" in stored else stored.cluster_id.in_(clusters)
                )
            tables[name] = read_frame(connection, query)
        return tables | {inputs.DECISIONS.name: read_decided(connection, ids)}


def past_amounts(engine: sa.Engine, before: date) -> pd.Series:
    """Return the amounts of some paid stays that ended before a date, by id: those with the lowest and highest ids."""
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
    query = select_input(inputs.PROPERTIES).add_columns(properties.c[SOURCE_ROW], sources.c.name.label(SOURCE_FILE))
    query = query.join_from(properties, sources)
    rows = frame_of(engine, query).reindex(columns=[*inputs.PROPERTIES.names, *PROVENANCE])
    rows = rows.fillna({SOURCE_ROW: 0}).astype({SOURCE_ROW: "int64", UNREADABLE: "str"})
    return InboxFile("/stored properties", inputs.PROPERTIES.name, "", rows)


def store_anchors(engine: sa.Engine, anchors: pd.DataFrame) -> None:
    """Upsert properties' multipliers on the market rate into the table `anchors`, and log that in `sources`."""
    if anchors.empty:
        return
    name, rows = inputs.ANCHORS.name, anchors[inputs.ANCHORS.names]
    with writing(engine) as connection:
        serial = (connection.scalar(sa.select(sa.func.max(sources.c.source_id))) or 0) + 1
        source = {"table_name": name, "name": _SOURCE, "sha256": fingerprint({name: rows}).whole}
        connection.execute(sources.insert().values(source_id=serial, stored_at=datetime.now(UTC), **source))
        upsert_frame(connection, FACTS[name], rows.assign(source_id=serial, source_row=0))
