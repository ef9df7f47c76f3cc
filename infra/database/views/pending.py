"""Read the pending rows: a page at a time, by the ranges of ids in which a form names them, or summed up."""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import last_decision_id
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.bulk.frames import frame_of, read_frame, read_ids
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import IS_PENDING, LAST_BATCH_ID
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import pending_totals
from nightrate.models.approval.worklist import as_ranges
from nightrate.models.core.days import nights_of

_SHOWN = ("batch_id", "property_id", "stay_date", "price", "current_price", "currency", "min_stay", "cause")


def pending_page(engine: sa.Engine, selection: Selection, after: int, limit: int) -> pd.DataFrame:
    """Read up to `limit` of the selection's pending price recommendations with ids above `after`.

    Paging by id means that deciding a page does not shift the next.
    """
    query = sa.select(rows.c.recommendation_id, *rows.c[_SHOWN]).where(
        IS_PENDING, selection.covers(rows), rows.c.recommendation_id > after
    )
    with reading(engine) as connection:
        selection.check_properties(connection)
        return read_frame(connection, query.order_by(rows.c.recommendation_id).limit(limit))


def rows_in_ranges(engine: sa.Engine, ranges: Sequence[tuple[int, int]], up_to_batch: int) -> pd.DataFrame:
    """Read the id, property and night of each recommendation in these id ranges, both ends included."""
    firsts, lasts = np.sort(np.array(ranges), axis=0).T
    query = sa.select(*rows.c["recommendation_id", "property_id", "stay_date"]).where(
        rows.c.recommendation_id.between(int(firsts[0]), int(lasts[-1])),
        sa.func.coalesce(rows.c.batch_id, 0) <= up_to_batch,
    )
    found = frame_of(engine, query).astype({"recommendation_id": "int64"})
    ids = found["recommendation_id"].to_numpy()
    return found[firsts.searchsorted(ids, "right") > lasts.searchsorted(ids, "left")]


class Waiting(NamedTuple):
    batch_id: int | None
    nights: dict[str, int]  # by property
    last_night: date | None
    ids: str  # of all those rows, as ranges


def waiting(engine: sa.Engine, only: frozenset[str] | None) -> Waiting:
    """Count the pending prices of the properties in `only`, or of all, and give their ids and last night."""
    with reading(engine) as connection:
        batch_id, decision_id = connection.scalar(LAST_BATCH_ID), last_decision_id(connection)
    return _waiting(engine, only, batch_id, decision_id)


@lru_cache(maxsize=8)
def _waiting(engine: sa.Engine, only: frozenset[str] | None, batch_id: int | None, _decision_id: int) -> Waiting:
    """Count the pending prices by property. The two ids key the cache: only a batch or a decision changes them."""

    def chosen(table: sa.Table) -> sa.ColumnElement[bool]:
        return sa.true() if only is None else table.c.property_id.in_(only)

    with reading(engine) as connection:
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
