"""Read who decided what, how often people approve, and what a rule approved while the host was away."""

from collections.abc import Sequence
from datetime import date
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.deciding.acts import COVER, DecisionAct, find_act
from nightrate.infra.database.approval.in_force import SETS_PRICE, last_decision_id, last_entry, stands
from nightrate.infra.database.bulk.frames import frame_of, read_frame, records
from nightrate.infra.database.engine import reading, rows_of, value_of
from nightrate.infra.database.schema import LAST_DAY, batches, file_changes, properties
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import act_totals, answer_totals
from nightrate.models.approval.acceptance import FEWEST_BATCHES, AcceptanceRates, describe_gate
from nightrate.models.approval.offers import NIGHT

SHOWN_FOR_DAYS = 7  # after the cover's last day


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


class Cover(NamedTuple):
    until: date
    acts: list[dict[str, Any]]  # as `recent_decisions` gives them, newest first

    @property
    def decisions(self) -> list[list[dict[str, Any]]]:
        """Group the summary rows of an away rule's approvals by decision. A changed minimum stay adds a row."""
        return [list(parts) for _, parts in groupby(self.acts, lambda act: act["decision"])]

    @property
    def prices(self) -> int:
        """Count the prices approved while the host was away. A night approved on two mornings counts twice."""
        return sum(act["nights"] for act in self.acts)


def latest_cover(engine: sa.Engine) -> Cover | None:
    """Return the last day and the approvals of the latest rule that approved prices for an absent host, or None."""
    acts = recent_decisions(engine)
    names = acts["who"][acts["who"].str.fullmatch(rf"{COVER}\d{{4}}-\d\d-\d\d")]
    if names.empty or pd.isna(until := pd.to_datetime(names.iloc[0].removeprefix(COVER), errors="coerce")):
        return None
    return Cover(until.date(), records(acts[acts["who"] == names.iloc[0]]))


def recent_cover(engine: sa.Engine) -> Cover | None:
    """Return the approvals made by rule during the host's latest absence, until a week after it ends, or None."""
    today = value_of(engine, LAST_DAY)
    cover = latest_cover(engine) if today else None
    return cover if cover and (today - cover.until).days <= SHOWN_FOR_DAYS else None


def approved_in(engine: sa.Engine, cover: Cover) -> pd.DataFrame:
    """Sum up by property the prices approved by rule while the host was away and not undone, most nights first.

    It has the `nights`, their mean price `before` and `after`, the `lowest` and `highest` ratio of the two, and the
    number of `new_stays`.
    """
    who, first = cover.acts[0]["who"], cover.acts[-1]["decision"]
    past, behind = log.alias("past"), rows.alias("behind")
    query = (
        sa.select(*log.c[(*NIGHT, "price", "currency")], rows.c.min_stay, behind.c.min_stay.label("old_stay"))
        .add_columns(sa.func.coalesce(past.c.price, rows.c.current_price).label("old_price"))
        .join_from(log, rows)
        .outerjoin(past, past.c.decision_id == last_entry(log, SETS_PRICE, before=log.c.decision_id))
        .outerjoin(behind, behind.c.recommendation_id == past.c.recommendation_id)
        .where(log.c.decision_id >= first, log.c.decided_by == who, stands(log))
    )
    entries = frame_of(engine, query.order_by(log.c.decision_id)).fillna({"min_stay": 1, "old_stay": 1})
    nights = entries.groupby([*NIGHT, "currency"]).agg(
        before=("old_price", "first"),
        after=("price", "last"),
        old_stay=("old_stay", "first"),
        stay=("min_stay", "last"),
    )
    nights = nights.assign(ratio=nights["after"] / nights["before"], new_stay=nights["stay"] != nights["old_stay"])
    by_property = nights.groupby(["property_id", "currency"]).agg(
        nights=("ratio", "size"),
        before=("before", "mean"),
        after=("after", "mean"),
        lowest=("ratio", "min"),
        highest=("ratio", "max"),
        new_stays=("new_stay", "sum"),
    )
    return by_property.sort_values("nights", ascending=False, kind="stable").reset_index()
