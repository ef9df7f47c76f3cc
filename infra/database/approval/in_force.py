"""What follows from the decision log: each night's price in force, and the rejections that still stand."""

import sqlalchemy as sa

from nightrate.infra.database.approval.selection import Nights, Selection, same_night
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import properties

EVERY_NIGHT = Selection()

# A revert leaves an override in force, and changes only the price that clearing it will bring back.
UNDER_OVERRIDE = "reverted_under_override"
SETS_PRICE = ("approved", "overridden", "cleared", "reverted")
SETS_APPROVED_PRICE = ("approved", "cleared", "reverted", UNDER_OVERRIDE)


def last_decision_id(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.max(log.c.decision_id))) or 0


def last_entry(
    night: sa.FromClause, actions: tuple[str, ...], before: int | sa.ColumnElement[int] | None = None
) -> sa.ScalarSelect:
    """The id of the last decision with one of these actions, on the night of each row of `night`."""
    entry = log.alias()
    query = sa.select(entry.c.decision_id).where(same_night(entry, night), entry.c.action.in_(actions))
    if before is not None:
        query = query.where(entry.c.decision_id < before)
    return query.order_by(entry.c.decision_id.desc()).limit(1).correlate(night).scalar_subquery()


def _last_decisions(*conditions: sa.ColumnElement[bool]) -> sa.Select:
    """Each night's last decision among those that meet the conditions."""
    last = sa.select(sa.func.max(log.c.decision_id)).where(*conditions).group_by(log.c.property_id, log.c.stay_date)
    return sa.select(*log.c["property_id", "stay_date", "price", "currency"]).where(
        log.c.decision_id.in_(last.correlate(None))
    )


def in_force(selection: Nights = EVERY_NIGHT) -> sa.Select:
    """A rejection changes no price. Clearing an override brings back the approved price, or leaves none."""
    status = sa.case((log.c.action == "overridden", "overridden"), else_="approved").label("status")
    return (
        _last_decisions(selection.covers(log), log.c.action.in_(SETS_PRICE))
        .add_columns(status)
        .where(log.c.price.is_not(None))
    )


def in_portfolio(selection: Selection = EVERY_NIGHT) -> sa.Select:
    """The prices in force, without those of properties that have left. They return with their property."""
    return in_force(selection).where(not_departed())


def not_departed() -> sa.ColumnElement[bool]:
    return log.c.property_id.not_in(sa.select(properties.c.property_id).where(~properties.c.active))
