"""Approve prices in a rule's name: small changes on any day, and more while a rule covers for an absent host."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.deciding.acts import COVER
from nightrate.infra.database.approval.deciding.decisions import decide, ruled_out
from nightrate.infra.database.approval.deciding.seen import Seen
from nightrate.infra.database.approval.in_force import comes_after, keeps_own_price, standing_from
from nightrate.infra.database.bulk.frames import frame_of, read_frame
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import IS_PENDING
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.models.approval.offers import NIGHT, min_stay_of, on_nights
from nightrate.models.core.errors import Stale
from nightrate.models.core.rule import Rule
from nightrate.models.rules.coverage import NO_RULE

FOR_APPROVAL = [*NIGHT, "approving_rule", "min_stay", "stay_is_suggested"]  # of a batch's prices


def approve_by_rule(engine: sa.Engine, batch_id: int, prices: pd.DataFrame, rules: Sequence[Rule]) -> int:
    """Approve the pending prices that lie within their rule's `auto_approve`, and count the nights.

    An ordinary rule takes only this batch's rows, and no change of minimum stay. A rule for an absent host
    (`away_until`) also takes older rows, and any minimum stay that the host's own rules set.
    """
    covered = prices[prices["approving_rule"] != NO_RULE].filter(FOR_APPROVAL)
    if covered.empty:
        return 0
    has_cover = any(rules[position].away_until for position in covered["approving_rule"].unique())
    waiting, nights = _candidates(engine, None if has_cover else batch_id), 0
    today = on_nights(waiting, covered)
    for position, own in waiting.groupby(today["approving_rule"]):
        number = int(position)
        rule = rules[number]
        if rule.away_until:
            by = f"{COVER}{rule.away_until}"
            reason = f"Within {rule.auto_approve:g}% of the price that you left in force."
            by_own_rules = today["stay_is_suggested"].eq(False) & (today["min_stay"] == min_stay_of(waiting))
            own = own[own["same_stay"] | by_own_rules[own.index]]
            reference = on_nights(own, _left_in_force(engine, by))["price"].fillna(own["current_price"])
        else:
            by, reason = f"rule: {rule.name or number + 1}", f"Within {rule.auto_approve:g}% of the price in force."
            own = own[own["same_stay"] & (own["batch_id"] == batch_id)]
            reference = own["current_price"]
        small = own[(100 * (own["price"] / reference - 1)).abs().round(9) <= rule.auto_approve]
        if small.empty:
            continue
        columns = small["property_id"], small["stay_date"].dt.date, small["recommendation_id"].astype("int64")
        seen = [Seen(*night, was_pending=True) for night in zip(*columns, strict=True)]
        with suppress(Stale):  # a person is deciding these very nights, so the rest is left to them
            nights += decide(engine, seen, "approve", by=by, reason=reason)
    return nights


def _candidates(engine: sa.Engine, batch_id: int | None) -> pd.DataFrame:
    """Read the pending prices, of one batch or all, on nights with a current price and no standing rejection.

    `same_stay` says that the minimum stay is the one in force. A row that waits again after an undo is left out.
    """
    columns = rows.c[(*NIGHT, "recommendation_id", "batch_id", "price", "currency", "current_price", "min_stay")]
    query = sa.select(*columns).where(IS_PENDING, rows.c.current_price.is_not(None))
    if batch_id is None:
        undo, first = log.alias("undo"), rows.alias("first")
        undone = (
            sa.select(first.c.batch_id, *log.c[tuple(NIGHT)])
            .join_from(undo, log, log.c.decision_id == undo.c.undoes)
            .join(first, first.c.recommendation_id == log.c.recommendation_id)
        )
        query = query.where(
            ~ruled_out(rows) | keeps_own_price(), sa.tuple_(*rows.c[("batch_id", *NIGHT)]).not_in(undone)
        )
    else:
        query = query.where(rows.c.batch_id == batch_id)
    with reading(engine) as connection:
        waiting = read_frame(connection, query)
        start = waiting["stay_date"].min().date() if len(waiting) else date.max
        standing, rejected = (on_nights(waiting, decided) for decided in standing_from(connection, start))
    in_force = standing["price"].where(standing["currency"] == waiting["currency"])
    return waiting.assign(
        current_price=in_force.fillna(waiting["current_price"]), same_stay=min_stay_of(waiting) == min_stay_of(standing)
    )[rejected["price"].isna()]


def _left_in_force(engine: sa.Engine, by: str) -> pd.DataFrame:
    """Read each night's price from before the auto-approval rule `by` began its unbroken run of approvals.

    The rule's limit is measured from that price, so that daily moves cannot add up past it.
    """
    other = log.alias("other")
    interrupted = sa.exists().where(comes_after(other, log), other.c.decided_by != by).correlate(log)
    query = sa.select(*log.c[tuple(NIGHT)], rows.c.current_price.label("price")).join_from(log, rows)
    return frame_of(engine, query.where(log.c.decided_by == by, ~interrupted).order_by(log.c.decision_id.desc()))
