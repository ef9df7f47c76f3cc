"""Read what a cover approved while the host was away."""

from datetime import date
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.deciding.acts import COVER
from nightrate.infra.database.approval.in_force import SETS_PRICE, last_entry, stands
from nightrate.infra.database.bulk.frames import frame_of, records
from nightrate.infra.database.engine import value_of
from nightrate.infra.database.schema import LAST_DAY
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.views.history import recent_decisions
from nightrate.models.approval.offers import NIGHT

SHOWN_FOR_DAYS = 7  # after the cover's last day


class Cover(NamedTuple):
    until: date
    acts: list[dict[str, Any]]  # as `recent_decisions` gives them, newest first

    @property
    def decisions(self) -> list[list[dict[str, Any]]]:
        """Return the summary rows of the approvals made by rule while the host was away, one list per decision."""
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
