"""Read the stored inputs of a few properties, to price them again or to list their competitors."""

from collections.abc import Iterable

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.decided import read_decided
from nightrate.infra.database.bulk.frames import frame_of, read_frame
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import FACTS, batches, properties, runs, sources
from nightrate.models.core.tables import (
    ANY_CLUSTER,
    COMPETITORS,
    DECISIONS,
    LISTINGS,
    PROPERTIES,
    TABLES,
    Table,
    Tables,
)


def stored_properties(engine: sa.Engine) -> pd.DataFrame:
    """Return the stored rows of the properties that are still in the portfolio."""
    return frame_of(engine, _rows(PROPERTIES).where(properties.c.active))


def stored_listings(engine: sa.Engine) -> pd.DataFrame:
    """Read the stored `listings` table, which describes scraped competitors."""
    return frame_of(engine, _rows(LISTINGS))


def calendars_of(engine: sa.Engine, cluster_id: str) -> pd.DataFrame:
    """Read the last `observed_on` and the mean `price` of each listing with calendars in this cluster."""
    seen = FACTS[COMPETITORS.name].c
    summary = (
        sa.func.max(seen.observed_on).label("observed_on"),
        sa.func.avg(seen.price, type_=sa.Double).label("price"),
    )
    query = sa.select(seen.listing_id, *summary).where(seen.cluster_id == cluster_id).group_by(seen.listing_id)
    return frame_of(engine, query.order_by(seen.listing_id))


def inputs_version(engine: sa.Engine, tables: Iterable[str] = FACTS) -> tuple[object, ...]:
    """Return a value that changes whenever a run, `anchors`, `forget` or a restore may have changed these tables."""
    newest = sa.func.max(sources.c.stored_at), sa.func.max(batches.c.created_at), sa.func.max(runs.c.finished_at)
    counts = [sa.select(sa.func.count()).select_from(FACTS[name]) for name in tables]
    query = sa.select(*(part.scalar_subquery() for part in (*map(sa.select, newest), *counts)))
    with reading(engine) as connection:
        return tuple(connection.execute(query).one())


def inputs_of(engine: sa.Engine, chosen: pd.DataFrame) -> Tables:
    """Read every input table for the `chosen` rows of the properties table."""
    ids, clusters = chosen["property_id"].tolist(), [*chosen["cluster_id"].dropna().unique(), ANY_CLUSTER]
    tables = {PROPERTIES.name: chosen[PROPERTIES.names].reset_index(drop=True)}
    with reading(engine) as connection:
        for name in FACTS.keys() - tables.keys():
            stored, query = FACTS[name].c, _rows(TABLES[name])
            if name != LISTINGS.name:
                query = query.where(
                    stored.property_id.in_(ids) if "property_id" in stored else stored.cluster_id.in_(clusters)
                )
            tables[name] = read_frame(connection, query)
        return tables | {DECISIONS.name: read_decided(connection, ids)}


def _rows(table: Table) -> sa.Select:
    """Select all the stored rows of an input table, without the columns that say where they came from."""
    return sa.select(*FACTS[table.name].c[tuple(table.names)])
