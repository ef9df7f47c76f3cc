"""Who decided what, and how recommendations fare with people.

The log only grows, so each process sums an entry once and keeps the sums.
"""

import threading
from collections.abc import Callable
from weakref import WeakKeyDictionary

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import UNDER_OVERRIDE, last_decision_id
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.stamps import from_the_log
from nightrate.models.approval.acceptance import (
    ANSWERS,
    CHANGE_BANDS,
    NO_EARLIER_PRICE,
    AcceptanceRates,
    describe_gate,
    lead_band,
)

_RULE = "rule:"  # how the name of an automatic decider starts

_Summary = Callable[[sa.Connection, int], pd.DataFrame]
_sums: WeakKeyDictionary[sa.Engine, dict[_Summary, tuple[int, pd.DataFrame]]] = WeakKeyDictionary()
_summing = threading.Lock()


def recent_decisions(engine: sa.Engine, limit: int) -> pd.DataFrame:
    """One row per act, newest first.

    It has `who`, `when` (UTC), `action`, `reason`, the numbers of `nights` and `properties`, the first `property_id`,
    `first_night` and `last_night`.
    """
    acts = _summed(engine, _acts).nlargest(limit, "last_id")
    return acts.drop(columns="last_id").reset_index(drop=True)


def gate(engine: sa.Engine) -> AcceptanceRates:
    """People's answers to the prices that batches offered."""
    return describe_gate(_summed(engine, _tallies))


def _summed(engine: sa.Engine, summary: _Summary) -> pd.DataFrame:
    with _summing, reading(engine) as connection:
        kept, newest = _sums.setdefault(engine, {}), last_decision_id(connection)
        if summary not in kept or kept[summary][0] > newest:
            kept[summary] = newest, from_the_log(connection, f"decisions{summary.__name__}", summary)
        done, sums = kept[summary]
        if done < newest:
            kept[summary] = newest, pd.concat([sums, summary(connection, done)], ignore_index=True)
        return kept[summary][1]


def _acts(connection: sa.Connection, after: int) -> pd.DataFrame:
    act = (log.c.decided_at.label("when"), log.c.decided_by.label("who"), log.c.action, log.c.reason)
    query = sa.select(
        *act,
        sa.func.count().label("nights"),
        sa.func.count(log.c.property_id.distinct()).label("properties"),
        sa.func.min(log.c.property_id).label("property_id"),
        sa.func.min(log.c.stay_date).label("first_night"),
        sa.func.max(log.c.stay_date).label("last_night"),
        sa.func.max(log.c.decision_id).label("last_id"),
    )
    acts = read_frame(connection, query.where(log.c.decision_id > after, log.c.action != UNDER_OVERRIDE).group_by(*act))
    return acts.astype({"nights": "int64", "properties": "int64"}).fillna({"reason": ""})


def _tallies(connection: sa.Connection, after: int) -> pd.DataFrame:
    *bands, largest = CHANGE_BANDS
    change = sa.case(
        (sa.func.coalesce(rows.c.current_price, 0) <= 0, NO_EARLIER_PRICE),
        *((rows.c.price <= rows.c.current_price * (1 + CHANGE_BANDS[band]), band) for band in bands),
        else_=largest,
    )
    answers = (
        sa.select(*log.c["stay_date", "decided_at", "action"], *rows.c["batch_id", "as_of"], change.label("change"))
        .join_from(log, rows)
        .where(log.c.decision_id > after, log.c.action.in_(ANSWERS), rows.c.batch_id.is_not(None))
        .where(sa.func.substr(log.c.decided_by, 1, len(_RULE)) != _RULE)
        .subquery()
    )
    counts = read_frame(connection, sa.select(answers, sa.func.count().label("nights")).group_by(*answers.c))
    counts = counts.assign(
        lead=lead_band((counts["stay_date"] - counts["as_of"]).dt.days),
        batch_id=counts.groupby("decided_at")["batch_id"].transform("max"),
    )
    return counts.groupby(["batch_id", "action", "lead", "change"], as_index=False)[["nights"]].sum()
