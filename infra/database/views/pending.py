"""Read pending rows by their ids: a page at a time, or as the ranges in which a form names them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import IS_PENDING
from nightrate.infra.database.schema import recommendations as rows

_SHOWN = ("batch_id", "property_id", "stay_date", "price", "current_price", "currency", "min_stay", "cause")


def pending_page(engine: sa.Engine, selection: Selection, after: int, limit: int) -> pd.DataFrame:
    """Read the pending rows above the id `after`. Paging by id means that deciding a page does not shift the next."""
    query = sa.select(rows.c.recommendation_id, *rows.c[_SHOWN]).where(
        IS_PENDING, selection.covers(rows), rows.c.recommendation_id > after
    )
    with reading(engine) as connection:
        selection.check_properties(connection)
        return read_frame(connection, query.order_by(rows.c.recommendation_id).limit(limit))


def rows_in_ranges(engine: sa.Engine, ranges: Sequence[tuple[int, int]], up_to_batch: int) -> pd.DataFrame:
    """Read the id and night of each row in the ranges, whatever its status. Both ends are included."""
    firsts, lasts = np.sort(np.array(ranges), axis=0).T
    query = sa.select(*rows.c["recommendation_id", "property_id", "stay_date"]).where(
        rows.c.recommendation_id.between(int(firsts[0]), int(lasts[-1])),
        sa.func.coalesce(rows.c.batch_id, 0) <= up_to_batch,
    )
    with reading(engine) as connection:
        found = read_frame(connection, query).astype({"recommendation_id": "int64"})
    ids = found["recommendation_id"].to_numpy()
    return found[firsts.searchsorted(ids, "right") > lasts.searchsorted(ids, "left")]
