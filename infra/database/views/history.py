"""Read who decided what, and how often people approve.

The log only grows, so each process sums an entry once and keeps the sums.
"""

import threading
from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.deciding.acts import DecisionAct, find_act
from nightrate.infra.database.approval.in_force import SETS_PRICE, last_decision_id, last_entry
from nightrate.infra.database.approval.own_stays import answers_a_stay
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import batches, file_changes, properties
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.stamps import from_the_log
from nightrate.models.approval.acceptance import (
    ANSWERS,
    CHANGE_BANDS,
    FEWEST_BATCHES,
    NO_EARLIER_PRICE,
    AcceptanceRates,
    describe_gate,
    lead_band,
)

_RULE = "rule:"  # how the name of an automatic decider starts

_Summary = Callable[[sa.Connection, int], pd.DataFrame]
_sums: WeakKeyDictionary[sa.Engine, dict[_Summary, tuple[int, pd.DataFrame]]] = WeakKeyDictionary()
_summing = threading.Lock()


def recent_decisions(engine: sa.Engine, limit: int | None = None) -> pd.DataFrame:
    """Return one row per act, newest first. A sheet's act has a row for each of its actions and reasons.

    It has the act's number as `decision`, `who`, `when` (UTC), `action`, `reason`, the numbers of `nights` and
    `properties`, the first `property_id`, `first_night`, `last_night`, and prices from `lowest` to `highest` if all are
    in one `currency`. An undo has the action `undone`, and the number of what it `undoes`. `undone` counts the act's
    nights that were taken back, and `unpriced` those that it left with no price. `stay_only` marks an answer to a new
    minimum stay on nights with an own price.
    """
    acts = _summed(engine, _acts)
    acts = acts.assign(decision=acts.groupby(["when", "who"])["first_id"].transform("min").astype("int64"))
    numbers = np.unique(acts["decision"])
    undoes = acts["undoes"].dropna()
    acts = acts.assign(undoes=pd.Series(numbers[numbers.searchsorted(undoes, "right") - 1], undoes.index, "Int64"))
    undone = acts["decision"].map(acts.groupby("undoes")["nights"].sum()).fillna(0).astype("int64")
    acts = acts.assign(undone=undone).sort_values("first_id", ascending=False, ignore_index=True)
    return acts.drop(columns="first_id").iloc[:limit]


def nights_of_act(engine: sa.Engine, decision: int, skip: int, limit: int) -> tuple[DecisionAct, pd.DataFrame]:
    """Read a page of an act's nights, with `name`, `action`, `price`, `currency`, and the price in force `before`."""
    past = log.alias("past")
    with reading(engine) as connection:
        act = find_act(connection, decision)
        page = sa.select(log).where(act.covers(log))
        shown = page.order_by(log.c.property_id, log.c.stay_date).offset(skip).limit(limit).subquery()
        earlier = last_entry(shown, SETS_PRICE, before=shown.c.decision_id)
        query = (
            sa.select(*shown.c["property_id", "stay_date", "action", "price", "currency"], properties.c.name)
            .add_columns(past.c.price.label("before"), past.c.currency.label("before_currency"))
            .outerjoin_from(shown, past, past.c.decision_id == earlier)
            .outerjoin(properties, properties.c.property_id == shown.c.property_id)
        )
        return act, read_frame(connection, query.order_by(shown.c.property_id, shown.c.stay_date))


def properties_of_act(engine: sa.Engine, decision: int) -> set[str]:
    """Return the ids of the properties that one decision covers."""
    with reading(engine) as connection:
        entries = find_act(connection, decision).covers(log)
        return set(connection.scalars(sa.select(log.c.property_id).where(entries).distinct()))


def last_seen(engine: sa.Engine) -> int:
    """Return the log's last id. A page reads it first, so that its forms are refused if someone decides meanwhile."""
    with reading(engine) as connection:
        return last_decision_id(connection)


def changes_of_files(engine: sa.Engine, limit: int) -> Sequence[sa.Row]:
    """Read the recorded changes of the settings and the inbox, newest first."""
    query = sa.select(*file_changes.c["change_id", "changed_at", "changed_by", "file", "summary"])
    with reading(engine) as connection:
        return connection.execute(query.order_by(file_changes.c.change_id.desc()).limit(limit)).all()


def gate(engine: sa.Engine) -> AcceptanceRates:
    """Return how often people approved, rejected and overrode the prices that batches offered."""
    return describe_gate(_summed(engine, _tallies))


def gate_shift(engine: sa.Engine) -> str | None:
    """Describe a shift in the approval rate, if any. With too few batches to show one, no answers are counted."""
    with reading(engine) as connection:
        published = connection.execute(sa.select(sa.func.count()).select_from(batches)).scalar_one()
    return gate(engine).shift if published >= FEWEST_BATCHES else None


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
    action = sa.case((log.c.undoes.is_not(None), sa.literal_column("'undone'")), else_=log.c.action)
    of_a_stay = sa.exists().where(rows.c.recommendation_id == log.c.recommendation_id, answers_a_stay(log))
    is_answer = log.c.action.in_(["overridden", "rejected"]) & log.c.undoes.is_(None)
    stay_only = sa.case((is_answer, sa.case((of_a_stay.correlate(log), 1), else_=0)), else_=0).label("stay_only")
    entries = sa.select(log, action.label("did"), stay_only).where(log.c.decision_id > after).subquery().c
    act = (entries.decided_at.label("when"), entries.decided_by.label("who"), entries.did.label("action"))
    one_currency = sa.func.min(entries.currency) == sa.func.max(entries.currency)
    query = sa.select(
        *act,
        entries.reason,
        entries.stay_only,
        sa.func.count().filter(entries.action.in_(SETS_PRICE), entries.price.is_(None)).label("unpriced"),
        sa.func.count().label("nights"),
        sa.func.count(entries.property_id.distinct()).label("properties"),
        sa.func.min(entries.property_id).label("property_id"),
        sa.func.min(entries.stay_date).label("first_night"),
        sa.func.max(entries.stay_date).label("last_night"),
        sa.func.min(entries.price).label("lowest"),
        sa.func.max(entries.price).label("highest"),
        sa.case((one_currency, sa.func.min(entries.currency))).label("currency"),
        sa.func.min(entries.undoes).label("undoes"),
        sa.func.min(entries.decision_id).label("first_id"),
    )
    acts = read_frame(connection, query.group_by(*act, entries.reason, entries.stay_only))
    return acts.astype(dict.fromkeys(["nights", "properties", "unpriced", "stay_only"], "int64")).fillna({"reason": ""})


def _tallies(connection: sa.Connection, after: int) -> pd.DataFrame:
    """Count people's answers since the id `after`, less those that were undone."""
    undo = log.alias("undo")
    given = _answers(connection, log.c.decision_id > after, log.c.undoes.is_(None))
    cancelled = sa.select(undo.c.undoes).where(undo.c.decision_id > after, undo.c.undoes.is_not(None))
    undone = _answers(connection, log.c.decision_id.in_(cancelled))
    return pd.concat([given, undone.assign(nights=-undone["nights"])], ignore_index=True)


def _answers(connection: sa.Connection, *which: sa.ColumnElement[bool]) -> pd.DataFrame:
    *bands, largest = CHANGE_BANDS
    change = sa.case(
        (sa.func.coalesce(rows.c.current_price, 0) <= 0, NO_EARLIER_PRICE),
        *((rows.c.price <= rows.c.current_price * (1 + CHANGE_BANDS[band]), band) for band in bands),
        else_=largest,
    )
    answers = (
        sa.select(*log.c["stay_date", "decided_at", "action"], *rows.c["batch_id", "as_of"], change.label("change"))
        .join_from(log, rows)
        .where(*which, log.c.action.in_(ANSWERS), rows.c.batch_id.is_not(None), ~answers_a_stay(log))
        .where(sa.func.substr(log.c.decided_by, 1, len(_RULE)) != _RULE)
        .subquery()
    )
    counts = read_frame(connection, sa.select(answers, sa.func.count().label("nights")).group_by(*answers.c))
    counts = counts.assign(
        lead=lead_band((counts["stay_date"] - counts["as_of"]).dt.days),
        batch_id=counts.groupby("decided_at")["batch_id"].transform("max"),
    )
    return counts.groupby(["batch_id", "action", "lead", "change"], as_index=False)[["nights"]].sum()
