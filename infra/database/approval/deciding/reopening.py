"""Make a decided night wait again. Its row is never rewritten, so a copy of it becomes the pending one."""

import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import not_departed
from nightrate.infra.database.approval.own_stays import NEW_STAY
from nightrate.infra.database.approval.selection import Nights, same_night
from nightrate.infra.database.schema import LAST_BATCH_ID, LAST_DAY
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import current_prices as standing

_NOT_COPIED = ("recommendation_id", "status", "executed_price", "decided_by", "decided_at")


def is_pending(row: sa.FromClause) -> sa.ColumnElement[bool]:
    """Test whether each row of `recommendations`, or of an alias of it, is pending."""
    return row.c.status == sa.literal_column("'pending'")  # a partial index is not used for a bound parameter


def last_recommendation(night: sa.FromClause) -> sa.ScalarSelect:
    """Select the id of the night's last row that holds the model's price. Other rows carry the host's own."""
    offer = rows.alias()
    query = sa.select(sa.func.max(offer.c.recommendation_id)).where(same_night(offer, night))
    models = offer.c.batch_id.is_not(None), offer.c.cause.is_distinct_from(NEW_STAY)
    return query.where(*models).correlate(night).scalar_subquery()


def _has_pending_row(night: sa.FromClause) -> sa.Exists:
    """Return the SQL condition that the property and night of a row of `night` have a pending recommendation."""
    waiting = rows.alias()
    return sa.exists().where(same_night(waiting, night), is_pending(waiting)).correlate(night)


def may_wait(offered: sa.FromClause) -> sa.ColumnElement[bool]:
    """Test in SQL that a batch's price can be pending again: its night is to come, still managed and has none."""
    batch_id, today = (query.correlate(None).scalar_subquery() for query in (LAST_BATCH_ID, LAST_DAY))
    return sa.and_(
        offered.c.batch_id.is_not(None),
        (offered.c.stay_date >= today) | (offered.c.batch_id == batch_id),  # a property's own date can trail
        not_departed(offered),
        ~_has_pending_row(offered),
    )


def reopen(connection: sa.Connection, ids: sa.Select) -> int:
    """Insert a pending copy of each recommendation with these ids, so that it can be decided again. Count them."""
    copied = [column for column in rows.c if column.name not in _NOT_COPIED]
    copies = sa.select(*copied, sa.literal("pending").label("status")).where(
        rows.c.recommendation_id.in_(ids.correlate(None))
    )
    statement = rows.insert().from_select(copies.selected_columns.keys(), copies.order_by(rows.c.recommendation_id))
    return connection.execute(statement.execution_options(preserve_rowcount=True)).rowcount


def not_in_force(nights: Nights) -> sa.Select:
    """Select the ids of the nights' last recommendations that are not in force, overridden or already pending."""
    return (
        sa.select(rows.c.recommendation_id)
        .outerjoin_from(rows, standing, same_night(standing, rows))
        .where(nights.covers(rows), may_wait(rows), rows.c.recommendation_id == last_recommendation(rows))
        .where(standing.c.status.is_distinct_from("overridden"))
        .where(standing.c.price.is_distinct_from(rows.c.price) | standing.c.min_stay.is_distinct_from(rows.c.min_stay))
    )
