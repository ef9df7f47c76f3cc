"""Take back one decision by logging a new one.

A night has an approved price, and may have the host's own price on top of it. An undo's entry says what one of the two
is again, and its `undoes` names the entry that it cancels. Undoing an undo repeats the first decision, so no entry is
ever cancelled twice.
"""

from typing import Any, NamedTuple

import sqlalchemy as sa

from nightrate.infra.database.approval import in_force
from nightrate.infra.database.approval.deciding import acts
from nightrate.infra.database.approval.deciding.acts import DecisionAct
from nightrate.infra.database.approval.going_back.preview import Preview, preview_of
from nightrate.infra.database.approval.in_force import NEW_STAY, SETS_APPROVED_PRICE, UNDER_OVERRIDE, last_entry, stands
from nightrate.infra.database.approval.selection import same_night
from nightrate.infra.database.engine import count_rows, reading
from nightrate.infra.database.schema import IS_PENDING
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.updating import deciding
from nightrate.models.approval.acceptance import ANSWERS
from nightrate.models.approval.offers import NIGHT
from nightrate.models.core.errors import Stale

_OF_THE_APPROVED_PRICE = ("approved", "reverted", UNDER_OVERRIDE)


class Undone(NamedTuple):
    act: DecisionAct  # the one taken back
    nights: int
    waiting: int  # of those, how many wait for a decision again
    kept: int  # nights that a later decision holds


class UndoPreview(NamedTuple):
    act: DecisionAct
    changes: Preview
    kept: int


def undo(
    engine: sa.Engine, decision: int | None = None, *, by: str, reason: str | None = None, seen: int | None = None
) -> Undone:
    """Take back a price decision, by default the latest not yet undone, and return it with counts of its nights.

    Nights that were decided again since are left alone. A later override is the exception: it stays in force, and the
    approval is taken back beneath it. With `seen`, the decision log's last id when the person looked, the undo is
    refused if anyone has decided since.
    """
    with deciding(engine) as connection:
        act = acts.find_act(connection, decision)
        acts.refuse_if_decided_since(connection, seen)
        entries = _entries(connection, act)
        mark, standing = in_force.last_decision_id(connection), _standing(connection, act)
        _withdraw_offers(connection, entries.subquery())
        waiting = acts.reopen(connection, sa.select(entries.subquery().c.reopens))
        logged = (column for name, column in entries.selected_columns.items() if name != "reopens")
        signed = acts.signature(by)
        if act.is_undo:
            reason = reason or f"Made again, by undoing decision {act.number}."
        acts.append(connection, entries.with_only_columns(*logged), reason=reason, **signed)
        if act.is_undo:
            _settle_answered_rows(connection, mark, signed)
        nights = count_rows(connection, log, log.c.decision_id > mark)
        return Undone(act, nights, waiting, standing - nights)


def preview_undo(engine: sa.Engine, decision: int | None = None) -> UndoPreview:
    """Return what `undo` would change, and change nothing."""
    with reading(engine) as connection:
        act = acts.find_act(connection, decision)
        changes = preview_of(connection, _entries(connection, act))
        return UndoPreview(act, changes, _standing(connection, act) - changes.nights - changes.under_own_price)


def _entries(connection: sa.Connection, act: DecisionAct) -> sa.Select:
    """Select the rows to add to the decision log to undo this decision. Raise `Stale` if there are none."""
    entries = _repeating(act) if act.is_undo else _cancelling(act)
    if connection.execute(entries.limit(1)).first():
        return entries
    if not _standing(connection, act):
        raise Stale(f"Decision {act.number} has already been undone.")
    raise Stale(
        f"Every night of decision {act.number} has been decided again since, so it has nothing left to take back. "
        "Undo the later decisions first."
    )


def _standing(connection: sa.Connection, act: DecisionAct) -> int:
    """Count the nights of this decision that have not been undone."""
    return count_rows(connection, log, act.covers(log), sa.true() if act.is_undo else stands(log))


def _cancelling(act: DecisionAct) -> sa.Select:
    """Select the log rows that undo this decision, each with the price that its night would have without it."""
    past, own, offered, did = log.alias("past"), log.alias("own"), rows.alias("offered"), log.c.action
    is_approval = did.in_(_OF_THE_APPROVED_PRICE)
    beneath = is_approval & in_force.is_overridden(log)
    earlier_own = (
        own.c.decision_id == last_entry(log, in_force.SETS_PRICE, before=log.c.decision_id),
        own.c.action == "overridden",
    )
    # An override gives way to the approved price of today, since an undo may have changed that beneath it.
    earlier = sa.case(
        (is_approval, last_entry(log, SETS_APPROVED_PRICE, before=log.c.decision_id)),
        (did != "rejected", sa.func.coalesce(own.c.decision_id, last_entry(log, SETS_APPROVED_PRICE))),
    )
    action = sa.case(
        (did == "rejected", in_force.REOPENED),
        (beneath, UNDER_OVERRIDE),
        (past.c.action == "overridden", "overridden"),
        else_="reverted",
    )
    fits = past.c.action.is_distinct_from("overridden") | (offered.c.cause == NEW_STAY)
    waits = did.in_(ANSWERS) & fits & ~beneath & acts.may_wait(offered)
    return (
        sa.select(*log.c[tuple(NIGHT)], *past.c["recommendation_id", "price", "currency"], action.label("action"))
        .add_columns(log.c.decision_id.label("undoes"), sa.case((waits, offered.c.recommendation_id)).label("reopens"))
        .outerjoin_from(log, own, sa.and_(~is_approval, *earlier_own))
        .outerjoin(past, past.c.decision_id == earlier)
        .outerjoin(offered, offered.c.recommendation_id == log.c.recommendation_id)
        .where(act.covers(log), sa.case((is_approval, _is_last_approval()), else_=in_force.is_last_standing(log)))
    )


def _is_last_approval() -> sa.ColumnElement[bool]:
    """Test in SQL that a logged decision is not undone, and that only overrides of its night have followed it."""
    later, offered = log.alias("later"), rows.alias("later_offer")
    of_a_stay = sa.exists().where(
        offered.c.recommendation_id == later.c.recommendation_id, in_force.answers_a_stay(later, offered)
    )
    holds = later.c.action.in_(_OF_THE_APPROVED_PRICE) | ((later.c.action == "rejected") & ~of_a_stay.correlate(later))
    return stands(log) & ~sa.exists().where(in_force.comes_after(later, log), holds, stands(later)).correlate(log)


def _repeating(act: DecisionAct) -> sa.Select:
    """Select the rows to add to the decision log to redo the decision that the undo `act` took back."""
    first, offered, copy = log.alias("cancelled"), rows.alias("offered"), rows.alias("waiting")
    is_copy = same_night(copy, first), in_force.is_pending(copy), copy.c.batch_id == offered.c.batch_id
    answered = sa.func.coalesce(copy.c.recommendation_id, first.c.recommendation_id)
    action = sa.case(
        (log.c.action == UNDER_OVERRIDE, UNDER_OVERRIDE),
        (first.c.action == UNDER_OVERRIDE, "reverted"),  # its own price has been cleared since
        else_=first.c.action,
    )
    return (
        sa.select(*first.c[(*NIGHT, "price", "currency")], action.label("action"), answered.label("recommendation_id"))
        .add_columns(sa.cast(sa.null(), sa.BigInteger).label("reopens"))
        .join_from(log, first, first.c.decision_id == log.c.undoes)
        .outerjoin(offered, offered.c.recommendation_id == first.c.recommendation_id)
        .outerjoin(copy, sa.and_(*is_copy, first.c.action.in_(ANSWERS)))
        .where(act.covers(log), in_force.is_last(log))
    )


def _withdraw_offers(connection: sa.Connection, new: sa.Subquery) -> None:
    """Mark as superseded the pending recommendations that an undo's log rows, `new`, make obsolete.

    Those are pending prices where an override comes back, and pending minimum stays where one ends.
    """
    offer = rows.alias("offer")
    outdated = (
        sa.select(offer.c.recommendation_id)
        .join_from(new, offer, same_night(offer, new) & in_force.is_pending(offer))
        .where(new.c.action.in_(in_force.SETS_PRICE), (new.c.action == "overridden") | (offer.c.cause == NEW_STAY))
        .where(new.c.recommendation_id.is_distinct_from(offer.c.recommendation_id))
    )
    acts.supersede(connection, rows.c.recommendation_id.in_(outdated))


def _settle_answered_rows(connection: sa.Connection, mark: int, signed: dict[str, Any]) -> None:
    """Copy the outcome of each decision logged after the id `mark` onto the pending recommendation that it decides."""
    new = log.c.decision_id > mark
    answer = sa.select(log).where(new, log.c.recommendation_id == rows.c.recommendation_id).correlate(rows)
    status, price = (answer.with_only_columns(column).scalar_subquery() for column in log.c["action", "price"])
    answered = rows.c.recommendation_id.in_(sa.select(log.c.recommendation_id).where(new))
    executed = sa.case((status == "rejected", in_force.still_standing_price()), else_=price)
    connection.execute(
        rows.update().where(IS_PENDING, answered).values(status=status, executed_price=executed, **signed)
    )
