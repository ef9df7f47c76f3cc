"""Read who decided what, and how often people approve."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.deciding.acts import DecisionAct, find_act
from nightrate.infra.database.approval.in_force import SETS_PRICE, last_decision_id, last_entry
from nightrate.infra.database.bulk.frames import frame_of, read_frame
from nightrate.infra.database.engine import reading, rows_of, value_of
from nightrate.infra.database.schema import batches, file_changes, properties
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.state.tables import act_totals, answer_totals
from nightrate.models.approval.acceptance import FEWEST_BATCHES, AcceptanceRates, describe_gate


def recent_decisions(engine: sa.Engine, limit: int | None = None) -> pd.DataFrame:
    """Return a summary of each decision, newest first, with a row for each of its actions and reasons.

    It has the act's number as `decision`, `who`, `when` (UTC), `action`, `reason`, the numbers of `nights` and
    `properties`, the first `property_id`, `first_night`, `last_night`, and prices from `lowest` to `highest` if all are
    in one `currency`. An undo has the action `undone`, and the number of what it `undoes`. `undone` counts the act's
    nights that were taken back, and `unpriced` those that it left with no price. `stay_only` marks an answer to a new
    minimum stay on nights with an own price.
    """
    acts = frame_of(engine, sa.select(act_totals)).rename(columns={"decided_at": "when", "decided_by": "who"})
    acts = acts.astype(dict.fromkeys(["nights", "properties", "unpriced", "stay_only"], "int64")).fillna({"reason": ""})
    acts = acts.assign(decision=acts.groupby(["when", "who"])["first_id"].transform("min").astype("int64"))
    numbers = np.unique(acts["decision"])
    undoes = acts["undoes"].dropna()
    acts = acts.assign(undoes=pd.Series(numbers[numbers.searchsorted(undoes, "right") - 1], undoes.index, "Int64"))
    undone = acts["decision"].map(acts.groupby("undoes")["nights"].sum()).fillna(0).astype("int64")
    acts = acts.assign(undone=undone).sort_values("first_id", ascending=False, ignore_index=True)
    return acts.drop(columns="first_id").iloc[:limit]


def nights_of_act(engine: sa.Engine, decision: int, skip: int, limit: int) -> tuple[DecisionAct, pd.DataFrame]:
    """Read a page of a decision's nights, with `name`, `action`, `price`, `currency` and the price `before`."""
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
    """Return the newest decision's id. A page reads it first, so that its forms fail if someone decides meanwhile."""
    with reading(engine) as connection:
        return last_decision_id(connection)


def changes_of_files(engine: sa.Engine, limit: int) -> Sequence[sa.Row]:
    """Read the recorded changes of the settings and the inbox, newest first."""
    query = sa.select(*file_changes.c["change_id", "changed_at", "changed_by", "file", "summary"])
    return rows_of(engine, query.order_by(file_changes.c.change_id.desc()).limit(limit))


def gate(engine: sa.Engine) -> AcceptanceRates:
    """Return how often people approved, rejected and overrode the offered prices, by lead time and size of change."""
    counts = frame_of(engine, sa.select(answer_totals))
    # An act that answers the offers of several batches counts under the newest of them.
    return describe_gate(counts.assign(batch_id=counts.groupby("decided_at")["batch_id"].transform("max")))


def gate_shift(engine: sa.Engine) -> str | None:
    """Describe a shift in the approval rate, if any. With too few batches to show one, no answers are counted."""
    published = value_of(engine, sa.select(sa.func.count()).select_from(batches))
    return gate(engine).shift if published >= FEWEST_BATCHES else None
