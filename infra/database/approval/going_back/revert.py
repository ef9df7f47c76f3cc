"""Put the approved prices back as they were at an earlier moment, by logging new decisions."""

from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from nightrate.infra.database.approval.deciding.acts import append, refuse_if_decided_since, signature
from nightrate.infra.database.approval.deciding.decisions import check_batch
from nightrate.infra.database.approval.going_back.preview import Preview, preview_of
from nightrate.infra.database.approval.in_force import SETS_APPROVED_PRICE, UNDER_OVERRIDE, last_decision_id, last_entry
from nightrate.infra.database.approval.selection import same_night
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import current_prices
from nightrate.infra.database.state.updating import deciding
from nightrate.infra.system.clock import in_utc
from nightrate.models.core.errors import UsageError

_ANSWERED = rows.c.status.in_(["approved", "rejected"])
_LAST_DECIDED_BATCH = sa.select(sa.func.max(rows.c.batch_id)).where(_ANSWERED)


class RevertScope(NamedTuple):
    """How far a revert goes back. It goes by time, so it can reach approvals of batches before the one named."""

    since: datetime | None  # in UTC: the first decision that it goes back over
    of_earlier_batches: int  # nights whose approval it takes back, although an earlier batch offered the price


def revert(
    engine: sa.Engine,
    *,
    by: str,
    batch: int | None = None,
    before: datetime | None = None,
    reason: str | None = None,
    seen: int | None = None,
) -> int:
    """Restore the approved prices of before `batch` was decided, or of before a time, and count the nights changed.

    With neither, it is the last batch that was decided, so a second revert changes nothing. A time with no zone is UTC.
    With `seen`, the log's last id when the person looked, it is refused if anyone has decided since.
    """
    with deciding(engine) as connection:
        refuse_if_decided_since(connection, seen)
        first, signed = _first_to_revert(connection, batch, before), signature(by) | {"reason": reason}
        append(connection, _restorations(first, overridden=True), action=UNDER_OVERRIDE, **signed)
        return append(connection, _restorations(first, overridden=False), action="reverted", **signed)


def preview_revert(
    engine: sa.Engine, *, batch: int | None = None, before: datetime | None = None, seen: int | None = None
) -> Preview:
    """Return what `revert` would change with these arguments, and change nothing."""
    with reading(engine) as connection:
        refuse_if_decided_since(connection, seen)
        first = _first_to_revert(connection, batch, before)
        entries = (
            _restorations(first, overridden).add_columns(
                sa.literal(action).label("action"), sa.cast(sa.null(), sa.BigInteger).label("reopens")
            )
            for overridden, action in ((False, "reverted"), (True, UNDER_OVERRIDE))
        )
        return preview_of(connection, sa.union_all(*entries))


def scope_of_revert(engine: sa.Engine, batch: int | None) -> RevertScope:
    """Return the time that a revert of this batch goes back to, and how many nights of earlier batches it changes.

    Without a batch, it is the last that was decided.
    """
    with reading(engine) as connection:
        batch = batch or connection.scalar(_LAST_DECIDED_BATCH)
        first = _first_to_revert(connection, batch, None)
        if (since := connection.scalar(sa.select(log.c.decided_at).where(log.c.decision_id == first))) is None:
            return RevertScope(None, 0)
        changed = _restorations(first, overridden=False).subquery()
        earlier = (
            sa.select(sa.func.count())
            .join_from(changed, log, log.c.decision_id == last_entry(changed, SETS_APPROVED_PRICE))
            .join(rows, rows.c.recommendation_id == log.c.recommendation_id)
            .where(rows.c.batch_id < batch)
        )
        return RevertScope(in_utc(since), connection.execute(earlier).scalar_one())


def _first_to_revert(connection: sa.Connection, batch: int | None, before: datetime | None) -> int:
    """Return the id of the first decision to take back in going back to before a batch or time, or an unused id."""
    if batch is not None and before is not None:
        raise UsageError("Give either a batch or a time to go back to, not both.")
    if batch is None and before is None:
        batch = connection.scalar(_LAST_DECIDED_BATCH)
    if batch is not None:  # back to the first approval or rejection of its prices, or of a later batch's
        check_batch(connection, batch)
        before = connection.scalar(sa.select(sa.func.min(rows.c.decided_at)).where(_ANSWERED, rows.c.batch_id >= batch))
    earliest = sa.select(sa.func.min(log.c.decision_id))
    first = connection.scalar(earliest.where(log.c.decided_at >= in_utc(before))) if before else None
    return first or last_decision_id(connection) + 1


def _restorations(first: int, overridden: bool) -> sa.Select:
    """Select the earlier approved price of each night on which that has changed since the decision id `first`.

    `overridden` chooses the nights with an override in force, or else those without one.
    """
    now, then, top = log.alias("present"), log.alias("past"), current_prices
    return (
        sa.select(now.c.property_id, now.c.stay_date, then.c.recommendation_id, then.c.price, then.c.currency)
        .join_from(now, top, same_night(top, now))
        .outerjoin(then, then.c.decision_id == last_entry(now, SETS_APPROVED_PRICE, before=first))
        .where(
            now.c.decision_id >= first,
            now.c.decision_id == last_entry(now, SETS_APPROVED_PRICE),
            now.c.recommendation_id.is_distinct_from(then.c.recommendation_id)
            | now.c.price.is_distinct_from(then.c.price),
            (top.c.status == "overridden") if overridden else (top.c.status != "overridden"),
        )
    )
