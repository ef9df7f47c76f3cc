"""Find a published batch again. Unlike `batches`, this module is quick to import, which `status` needs."""

from datetime import UTC, date, datetime
from typing import NamedTuple

import sqlalchemy as sa

from nightrate.infra.database.engine import reading, value_of
from nightrate.infra.database.schema import IS_PENDING, LAST_BATCH, LAST_BATCH_ID, batches, in_utc, recommendations


class Batch(NamedTuple):
    batch_id: int
    as_of: date
    created_at: datetime  # in UTC
    rows: int
    registered: bool


def last_batch_id(engine: sa.Engine) -> int:
    """Return the id of the newest batch, or 0."""
    return value_of(engine, LAST_BATCH_ID) or 0


def days_leapt(engine: sa.Engine, as_of: date) -> int:
    """Return the days from the last batch's date to `as_of`, less the days that have really passed since."""
    with reading(engine) as connection:
        last = connection.execute(LAST_BATCH).first()
    if last is None:
        return 0
    return (as_of - last.as_of).days - (datetime.now(UTC).date() - in_utc(last.created_at).date()).days


def find_batch(engine: sa.Engine, publish_key: str, after: int) -> Batch | None:
    """Find the first batch with this key above the id `after`. A key recurs when earlier inputs are run again."""
    query = sa.select(batches).where(batches.c.publish_key == publish_key, batches.c.batch_id > after)
    with reading(engine) as connection:
        row = connection.execute(query.order_by(batches.c.batch_id)).first()
    if row is None:
        return None
    return Batch(row.batch_id, row.as_of, in_utc(row.created_at), row.rows, registered=row.mlflow_run_id is not None)


def pending_in(engine: sa.Engine, batch_id: int) -> int:
    """Count this batch's recommended prices that still wait for a decision."""
    with reading(engine) as connection:
        query = sa.select(sa.func.count()).where(IS_PENDING, recommendations.c.batch_id == batch_id)
        return connection.execute(query).scalar_one()
