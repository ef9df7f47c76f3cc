"""Read last year's rates for a few properties, and what waits for a decision across the portfolio."""

from collections.abc import Collection, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.bulk.frames import read_frame, read_ids
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import FACTS, IS_PENDING, batches, properties
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import pending_totals
from nightrate.infra.database.views.calendar import Listing
from nightrate.models.approval.worklist import as_ranges
from nightrate.models.core.days import YEAR, nights_of, to_day, to_days
from nightrate.models.core.grouped import group_mean


class Waiting(NamedTuple):
    batch_id: int | None
    nights: dict[str, int]  # by property
    last_night: date | None
    ids: str  # of all those rows, as ranges


def waiting(engine: sa.Engine, only: frozenset[str] | None) -> Waiting:
    """Sum up the pending rows of the properties in `only`, or of all."""

    def chosen(table: sa.Table) -> sa.ColumnElement[bool]:
        return sa.true() if only is None else table.c.property_id.in_(only)

    with reading(engine) as connection:
        batch_id = connection.scalar(sa.select(sa.func.max(batches.c.batch_id)))
        totals = read_frame(connection, sa.select(pending_totals).where(chosen(pending_totals)))
        if totals.empty:
            return Waiting(batch_id, {}, None, "")
        counts, first, last = (totals[name].astype("int64") for name in ("pending", "first_id", "last_id"))
        if (counts == last - first + 1).all():  # as in a first batch, where they are by the million
            ids = nights_of(first.to_numpy(), last.to_numpy() + 1)[1]
        else:
            ids = read_ids(connection, rows.c.recommendation_id, IS_PENDING, chosen(rows))
    nights = counts.groupby(totals["property_id"]).sum().to_dict()
    return Waiting(batch_id, nights, totals["last_night"].max().date(), as_ranges(ids))


def places_of(engine: sa.Engine, property_ids: Collection[str]) -> dict[str, sa.Row]:
    """Read each property's `cluster_id` and `country`."""
    query = sa.select(*properties.c["property_id", "cluster_id", "country"])
    with reading(engine) as connection:
        return {
            row.property_id: row for row in connection.execute(query.where(properties.c.property_id.in_(property_ids)))
        }


def paid_last_year(engine: sa.Engine, listings: Sequence[Listing], first: date, nights: int, today: date) -> np.ndarray:
    """Return the mean rate paid on the same weekday 52 weeks earlier, or NaN, as listings × nights."""
    stays, start = FACTS["reservations"].c, first - timedelta(YEAR)
    query = sa.select(stays.property_id, stays.check_in, stays.check_out, stays.amount).where(
        stays.property_id.in_([listing.property_id for listing in listings]),
        stays.property_id == properties.c.property_id,
        sa.func.upper(sa.func.coalesce(stays.currency, properties.c.currency)) == sa.func.upper(properties.c.currency),
        stays.status == "confirmed",
        stays.amount > 0,
        stays.check_out > start,
        stays.check_in < today,
    )
    with reading(engine) as connection:
        paid = read_frame(connection, query)
    origin = to_day(pd.Timestamp(start))
    check_in, check_out = (to_days(paid[name]) - origin for name in ("check_in", "check_out"))
    stay, night = nights_of(np.maximum(check_in, 0), np.minimum(check_out, min(nights, (today - start).days)))
    row = pd.Index([listing.property_id for listing in listings]).get_indexer(pd.Index(paid["property_id"]))
    rate = paid["amount"].to_numpy(dtype=float) / np.maximum(check_out - check_in, 1)
    return group_mean(row[stay] * nights + night, rate[stay], len(listings) * nights).reshape(len(listings), nights)
