"""Write and find acts. An act is one decision as a person made it, with a log entry for each of its nights.

A decided row is never rewritten. To make its night wait again, a copy of it becomes the pending row.
"""

from datetime import UTC, datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from nightrate.infra.database.approval import in_force
from nightrate.infra.database.approval.selection import Nights, same_night
from nightrate.infra.database.engine import insert_selected, value_of
from nightrate.infra.database.schema import LAST_BATCH_ID, LAST_DAY
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import current_prices as current
from nightrate.infra.system.clock import in_utc
from nightrate.models.core.errors import Stale, UsageError

_NOT_COPIED = ("recommendation_id", "status", "executed_price", "decided_by", "decided_at")
COVER = "rule: Cover until "  # how the log's name of a rule for an absent host starts


class DecisionAct(NamedTuple):
    """One act's consecutive log entries. People know it by `number`, the id of its first entry."""

    number: int
    last_id: int
    who: str
    when: datetime  # in UTC
    is_undo: bool

    def covers(self, entries: sa.FromClause) -> sa.ColumnElement[bool]:
        """Return the SQL condition that a row of the decision log was written by this one decision."""
        return entries.c.decision_id.between(self.number, self.last_id)


def signature(by: str) -> dict[str, Any]:
    """Return `decided_by` and `decided_at` (now), to be logged with every night of one decision."""
    return {"decided_by": by, "decided_at": datetime.now(UTC)}


def append(connection: sa.Connection, entries: sa.Select, **shared: Any) -> int:
    """Insert the query's rows into the decision log, each with the `shared` column values, and count them."""
    entries = entries.add_columns(*(sa.literal(value, log.c[name].type).label(name) for name, value in shared.items()))
    return insert_selected(connection, log, entries)


def supersede(connection: sa.Connection, *which: sa.ColumnElement[bool] | sa.TextClause) -> None:
    """Mark the recommendations that meet the conditions as superseded, so that they no longer wait."""
    connection.execute(rows.update().where(*which).values(status="superseded"))


def may_wait(offered: sa.FromClause) -> sa.ColumnElement[bool]:
    """Test in SQL that a recommendation may be put up for decision again.

    It must come from a batch, for a coming night with no pending price, of a property still in the portfolio.
    """
    batch_id, today = (query.correlate(None).scalar_subquery() for query in (LAST_BATCH_ID, LAST_DAY))
    waiting = rows.alias()
    return sa.and_(
        offered.c.batch_id.is_not(None),
        (offered.c.stay_date >= today) | (offered.c.batch_id == batch_id),  # a property's own date can trail
        in_force.not_departed(offered),
        ~sa.exists().where(same_night(waiting, offered), in_force.is_pending(waiting)).correlate(offered),
    )


def reopen(connection: sa.Connection, ids: sa.Select) -> int:
    """Insert a pending copy of each recommendation with these ids, so that it can be decided again. Count them."""
    copied = [column for column in rows.c if column.name not in _NOT_COPIED]
    chosen = rows.c.recommendation_id.in_(ids.correlate(None))
    copies = sa.select(*copied, sa.literal("pending").label("status")).where(chosen)
    return insert_selected(connection, rows, copies.order_by(rows.c.recommendation_id))


def not_in_force(nights: Nights) -> sa.Select:
    """Select the id of each night's latest recommendation, where its price or minimum stay is not the one in use.

    Nights that have passed, are overridden or have a pending price are left out.
    """
    return (
        sa.select(rows.c.recommendation_id)
        .outerjoin_from(rows, current, same_night(current, rows))
        .where(nights.covers(rows), may_wait(rows), rows.c.recommendation_id == in_force.last_recommendation(rows))
        .where(current.c.status.is_distinct_from("overridden"))
        .where(current.c.price.is_distinct_from(rows.c.price) | current.c.min_stay.is_distinct_from(rows.c.min_stay))
    )


def find_act(connection: sa.Connection, decision_id: int | None) -> DecisionAct:
    """Return the whole decision (id range, person and time) that one row of the decision log belongs to.

    Without an id, it is the newest that is neither an undo nor undone, so that each undo goes further back.
    """
    newest = sa.select(log.c.decision_id).where(in_force.stands(log)).order_by(log.c.decision_id.desc()).limit(1)
    if decision_id is None and (decision_id := connection.scalar(newest)) is None:
        raise UsageError("There is no decision to undo.")
    entry = connection.execute(sa.select(log).where(log.c.decision_id == decision_id)).first()
    if entry is None:
        raise UsageError(f"There is no decision {decision_id}. History and `nightrate undo --list` give their numbers.")
    number = log.c.decision_id
    moment = sa.select(log.c.decided_at).where(number == decision_id).correlate(None).scalar_subquery()
    others = sa.select(number).where((log.c.decided_at != moment) | (log.c.decided_by != entry.decided_by)).limit(1)
    before = connection.scalar(others.where(number < decision_id).order_by(number.desc())) or 0
    after = connection.scalar(others.where(number > decision_id).order_by(number))
    first = connection.execute(sa.select(sa.func.min(number)).where(number > before)).scalar_one()
    last = after - 1 if after else in_force.last_decision_id(connection)
    return DecisionAct(first, last, entry.decided_by, in_utc(entry.decided_at), entry.undoes is not None)


def newest_entry_by(engine: sa.Engine, who: str, after: int) -> int | None:
    """Return the id of this person's newest log entry above the id `after`, if there is one."""
    own = sa.select(log.c.decision_id).where(log.c.decided_by == who, log.c.decision_id > after)
    return value_of(engine, own.order_by(log.c.decision_id.desc()).limit(1))


def refuse_if_decided_since(connection: sa.Connection, seen: int | None, *which: sa.ColumnElement[bool]) -> None:
    """Raise `Stale` if anyone has logged a decision that meets `which` after the decision id `seen`."""
    if seen is None:
        return
    since = sa.select(log).where(log.c.decision_id > seen, *which).order_by(log.c.decision_id.desc()).limit(1)
    if entry := connection.execute(since).first():
        raise Stale(
            f"Nothing was changed, because {entry.decided_by} has made a decision since you looked. "
            "Look again, and repeat yours if it still holds."
        )
