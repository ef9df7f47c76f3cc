"""Read the pending prices, from the cache while it matches the database."""

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.bulk.frames import read_frame, read_ids
from nightrate.infra.database.schema import IS_PENDING, batches
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.stamps import cache_of, stamp_of
from nightrate.models.approval.offers import NIGHT

_NAME = "pending"
_TERMS = (*NIGHT, "price", "currency", "min_stay")


def read_waiting(connection: sa.Connection) -> pd.DataFrame:
    """Read each pending row's `recommendation_id`, night, `price`, `currency` and `min_stay`."""
    kept = cache_of(connection).load(_NAME, _stamp(connection))
    if kept is not None:
        if len(kept) == connection.scalar(sa.select(sa.func.count()).select_from(rows).where(IS_PENDING)):
            return kept
        ids = read_ids(connection, rows.c.recommendation_id, IS_PENDING)
        kept = kept[np.isin(kept["recommendation_id"], ids)]
        if len(kept) == len(ids):
            return kept
    query = sa.select(*rows.c[("recommendation_id", *_TERMS)]).where(IS_PENDING)
    return read_frame(connection, query).astype({"recommendation_id": "int64"})


def remember_waiting(connection: sa.Connection, earlier: pd.DataFrame, offers: pd.DataFrame, after: int) -> None:
    """Cache the pending rows. `offers` have just been inserted, in order, as the only rows above the id `after`."""
    number = rows.c.recommendation_id
    first, last = (
        connection.scalar(sa.select(end(number)).where(number > after)) for end in (sa.func.min, sa.func.max)
    )
    ids = np.arange(first, last + 1) if first else np.arange(0)
    if len(ids) == len(offers):  # or PostgreSQL has skipped some, and the next batch reads the rows instead
        offered = offers[list(_TERMS)].assign(recommendation_id=ids).astype(earlier.dtypes.to_dict())
        cache_of(connection).save(_NAME, _stamp(connection), pd.concat([earlier, offered], ignore_index=True))


def _stamp(connection: sa.Connection) -> str:
    """Return a text that changes when a batch or an undo adds pending rows.

    It holds the batch's time, since a batch that fails leaves its id to the next.
    """
    newest = sa.select(batches.c.batch_id, batches.c.created_at).order_by(batches.c.batch_id.desc()).limit(1)
    last_row = connection.scalar(sa.select(sa.func.max(rows.c.recommendation_id)))
    return " ".join(map(str, [*(connection.execute(newest).first() or ()), last_row, stamp_of(connection, rows)]))
