"""Describe nights as a person saw them, and refuse a decision if they have changed since."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.selection import Selection, same_night
from nightrate.infra.database.bulk.frames import insert_frame, read_frame
from nightrate.infra.database.schema import recommendations as rows
from nightrate.models.approval.offers import NIGHT, on_nights
from nightrate.models.core.errors import Stale
from nightrate.models.core.tables import DTYPES

_MOST_FACTS = 3

# A table, because a list of thousands of nights does not fit in one statement.
_chosen = sa.Table(
    "chosen_nights",
    sa.MetaData(),
    sa.Column("property_id", sa.Text, primary_key=True),
    sa.Column("stay_date", sa.Date, primary_key=True),
    sa.Column("action", sa.Text),
    sa.Column("price", sa.Double),
    sa.Column("reason", sa.Text),
    prefixes=["TEMPORARY"],
)


class Seen(NamedTuple):
    """A night's latest row, as the person saw it. A night that was never priced has none."""

    property_id: str
    stay_date: date
    recommendation_id: int | None
    was_pending: bool


def as_frame(seen: Sequence[Seen]) -> pd.DataFrame:
    """Convert the nights that a person saw when deciding to a frame without duplicates, a column per `Seen` field."""
    kinds = {"property_id": DTYPES["text"], "stay_date": DTYPES["date"], "recommendation_id": float}
    return pd.DataFrame(list(seen), columns=list(Seen._fields)).astype(kinds | {"was_pending": bool}).drop_duplicates()


class Chosen(NamedTuple):
    """The nights held by `choosing`, or those of them with one action."""

    action: str | None = None

    def covers(self, table: sa.FromClause) -> sa.ColumnElement[bool]:
        """Return the SQL condition that a row's night is among those being decided, with this action if set."""
        nights = sa.select(*_chosen.c[tuple(NIGHT)]).correlate(None)
        wanted = nights.where(_chosen.c.action == self.action) if self.action else nights
        return sa.tuple_(*table.c[tuple(NIGHT)]).in_(wanted)


@contextmanager
def choosing(connection: sa.Connection, nights: pd.DataFrame) -> Iterator[None]:
    """Keep the nights being decided in a temporary table during the block. After an error, the rollback drops it."""
    _chosen.create(connection)
    insert_frame(connection, _chosen, nights[nights.columns.intersection(_chosen.c.keys())])
    yield
    _chosen.drop(connection)


def chosen_value(name: str, table: sa.FromClause) -> sa.ScalarSelect:
    """Select the `action`, `price` or `reason` that the person gave for the night of each row of `table`."""
    return sa.select(_chosen.c[name]).where(same_night(_chosen, table)).correlate(table).scalar_subquery()


def latest_rows(connection: sa.Connection, nights: pd.DataFrame) -> pd.DataFrame:
    """Read the newest row of `recommendations` for each property and night, in the order of `nights`."""
    last = sa.select(sa.func.max(rows.c.recommendation_id)).where(same_night(rows, _chosen)).correlate(_chosen)
    names = (*NIGHT, "recommendation_id", "batch_id", "price", "currency", "status", "executed_price", "decided_by")
    ids = sa.select(last.scalar_subquery()).select_from(_chosen).correlate(None)
    with choosing(connection, nights[NIGHT]):
        found = read_frame(connection, sa.select(*rows.c[names]).where(rows.c.recommendation_id.in_(ids)))
    return on_nights(nights, found)


def refuse_if_stale(connection: sa.Connection, seen: pd.DataFrame) -> None:
    """Raise for an unknown property, and `Stale` for a night that was priced or decided since the person saw it."""
    Selection(tuple(seen["property_id"].unique())).check_properties(connection)
    latest = on_nights(seen, latest_rows(connection, seen[NIGHT].drop_duplicates()))
    replaced = seen["recommendation_id"].fillna(0) != latest["recommendation_id"].fillna(0)
    stale = seen.index[replaced | (seen["was_pending"] != (latest["status"] == "pending"))]
    if len(stale):
        facts = [f"{name_night(seen.loc[row])} {_describe_row(latest.loc[row])}." for row in stale[:_MOST_FACTS]]
        more = [f"{len(stale) - _MOST_FACTS:,} more changed too."] * (len(stale) > _MOST_FACTS)
        raise Stale(" ".join(["Nothing was decided, because prices have changed since you looked.", *facts, *more]))


def name_night(night: pd.Series) -> str:
    """Return a label such as "'villa' on 2026-03-01", led by the row's `place` in a file if it has one."""
    place = f"{night['place']}: " if "place" in night else ""
    return f"{place}{night['property_id']!r} on {night['stay_date']:%Y-%m-%d}"


def _describe_row(row: pd.Series) -> str:
    """Return a phrase on a recommendation's status for a message, such as "was rejected by Ann"."""
    match row["status"]:
        case "pending":
            return f"now has {row['price']:.12g} {row['currency']} pending, from batch {row['batch_id']:.0f}"
        case "approved" | "overridden":
            return f"was {row['status']} by {row['decided_by']} at {row['executed_price']:.12g} {row['currency']}"
        case "rejected":
            return f"was rejected by {row['decided_by']}"
        case "superseded":
            return "was superseded, and has no pending price"
    return "has no recommendation"
