"""What is in force: each night's price, the rejections that still stand, and the past prices to learn from.

All of it follows from the decision log, which only grows. `in_force` is the definition: a night's price is that of
its last entry that sets one.
"""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.selection import Nights, Selection, same_night
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.schema import FACTS, batches, properties
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.stamps import from_the_log, ids_in_the_log
from nightrate.models.approval.offers import NIGHT, on_nights
from nightrate.models.core.tables import DECISIONS

EVERY_NIGHT = Selection()

# A revert leaves an override in force, and changes only the price that clearing it will bring back.
UNDER_OVERRIDE = "reverted_under_override"
REOPENED = "reopened"  # the undo of a rejection, which changes no price
SETS_PRICE = ("approved", "overridden", "cleared", "reverted")
SETS_APPROVED_PRICE = ("approved", "cleared", "reverted", UNDER_OVERRIDE)

_OF_THE_ROW = (*(name for name in DECISIONS.names if name not in NIGHT), "min_stay", "rule_effect")
_LOGGED = {"logged_price": "price", "logged_currency": "currency"}


class StandingPrices(NamedTuple):
    """Both have the night, `price`, `currency`, `min_stay` and `rule_effect`."""

    in_force: pd.DataFrame  # with `status`: approved or overridden
    rejected: pd.DataFrame  # rejected or reverted, on nights that have had no other decision since


def last_decision_id(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.max(log.c.decision_id))) or 0


def last_entry(
    night: sa.FromClause, actions: tuple[str, ...], before: int | sa.ColumnElement[int] | None = None
) -> sa.ScalarSelect:
    """The id of the last decision with one of these actions, on the night of each row of `night`."""
    entry = log.alias()
    query = sa.select(entry.c.decision_id).where(same_night(entry, night), entry.c.action.in_(actions))
    if before is not None:
        query = query.where(entry.c.decision_id < before)
    return query.order_by(entry.c.decision_id.desc()).limit(1).correlate(night).scalar_subquery()


def stands(entry: sa.FromClause) -> sa.ColumnElement[bool]:
    """It is neither an undo nor undone."""
    undo = log.alias()
    undone = sa.exists().where(_after(undo, entry), undo.c.undoes == entry.c.decision_id).correlate(entry)
    return entry.c.undoes.is_(None) & ~undone


def is_last(entry: sa.FromClause) -> sa.ColumnElement[bool]:
    return ~sa.exists().where(_after(log.alias(), entry)).correlate(entry)


def is_last_standing(entry: sa.FromClause) -> sa.ColumnElement[bool]:
    later = log.alias()
    return stands(entry) & ~sa.exists().where(_after(later, entry), stands(later)).correlate(entry)


def _after(later: sa.FromClause, entry: sa.FromClause) -> sa.ColumnElement[bool]:
    return same_night(later, entry) & (later.c.decision_id > entry.c.decision_id)


def still_standing_price() -> sa.ColumnElement[float]:
    """What a row's rejection leaves: what stood when it was offered, unless a revert or an undo has changed that."""
    offered_at = sa.select(batches.c.created_at).where(batches.c.batch_id == rows.c.batch_id).correlate(rows)
    entry = log.alias()
    last = sa.select(entry.c.price).where(same_night(entry, rows), entry.c.action.in_(SETS_PRICE))
    last = last.order_by(entry.c.decision_id.desc()).limit(1).correlate(rows)
    now, then = last.scalar_subquery(), last.where(entry.c.decided_at <= offered_at.scalar_subquery()).scalar_subquery()
    return sa.case((now.is_distinct_from(then), now), else_=rows.c.current_price)


def _last_decisions(*conditions: sa.ColumnElement[bool]) -> sa.Select:
    """Each night's last decision among those that meet the conditions."""
    last = sa.select(sa.func.max(log.c.decision_id)).where(*conditions).group_by(log.c.property_id, log.c.stay_date)
    return sa.select(*log.c["property_id", "stay_date", "price", "currency"]).where(
        log.c.decision_id.in_(last.correlate(None))
    )


def in_force(selection: Nights = EVERY_NIGHT) -> sa.Select:
    """A rejection changes no price. Clearing an override brings back the approved price, or leaves none."""
    status = sa.case((log.c.action == "overridden", "overridden"), else_="approved").label("status")
    return (
        _last_decisions(selection.covers(log), log.c.action.in_(SETS_PRICE))
        .add_columns(status)
        .where(log.c.price.is_not(None))
    )


def listed_prices(selection: Nights) -> sa.Select:
    """The host's own rates as known on the morning of the latest batch. A night's last row is the one that stands."""
    rates = FACTS["rates"]
    today = sa.select(batches.c.as_of).order_by(batches.c.batch_id.desc()).limit(1).scalar_subquery()
    query = sa.select(*rates.c[(*NIGHT, "price")]).where(selection.covers(rates))
    return query.where(rates.c.listed_on <= sa.func.coalesce(today, rates.c.listed_on)).order_by(rates.c.listed_on)


def in_portfolio(selection: Selection = EVERY_NIGHT) -> sa.Select:
    """The prices in force, without those of properties that have left. They return with their property."""
    return in_force(selection).where(not_departed())


def not_departed() -> sa.ColumnElement[bool]:
    return log.c.property_id.not_in(sa.select(properties.c.property_id).where(~properties.c.active))


def _standing_rejections() -> sa.Select:
    """On nights whose last entry turned a price down, the entry with that price: the rejection, or the one reverted."""
    reverted = last_entry(log, SETS_PRICE, before=log.c.decision_id)
    return sa.select(
        sa.case((log.c.action == "rejected", log.c.decision_id), else_=reverted).label("decision_id")
    ).where(log.c.action.in_(["rejected", "reverted"]), is_last_standing(log))


def standing_from(connection: sa.Connection, first: date = date.min) -> StandingPrices:
    """The database names the entries, and the cache gives their columns, which are slow to fetch by the million."""
    entries = _read_log(connection, ["decision_id", *NIGHT, "action", *_LOGGED, "min_stay", "rule_effect"])
    ids, overridden = entries.pop("decision_id").to_numpy("int64"), entries.pop("action") == "overridden"
    entries, wanted = entries.rename(columns=_LOGGED), entries["stay_date"].to_numpy() >= np.datetime64(first)
    priced = wanted & np.isin(
        ids, ids_in_the_log(connection, "in-force", in_force().with_only_columns(log.c.decision_id))
    )
    rejected = wanted & np.isin(ids, ids_in_the_log(connection, "rejected", _standing_rejections()))
    status = pd.array(["approved", "overridden"], dtype="str").take(overridden.to_numpy(int)[priced])
    return StandingPrices(entries[priced].assign(status=status), entries[rejected])


def read_decided(connection: sa.Connection) -> pd.DataFrame:
    """What was in force on each day, as the `decisions` table to learn from.

    It has the last decision of each key, without what was undone, cleared overrides and withdrawn prices.
    A price that a revert restored counts as approved again, from the day of the batch that was then the latest.
    """
    entries = _read_log(connection, ["decision_id", "action", "undoes", *DECISIONS.names])
    if (undoes := entries.pop("undoes")).notna().any():
        entries = entries[undoes.isna() & ~entries["decision_id"].isin(undoes.dropna())]
    action = entries.pop("action")
    counts, overrides = action.isin(["approved", "rejected"]), entries[action == "overridden"]
    ended = on_nights(overrides, entries[action == "cleared"])["decision_id"] > overrides["decision_id"]
    counts[ended.index] = ~ended
    if not action.isin(["reverted", UNDER_OVERRIDE]).any():
        return DECISIONS.latest(entries[counts][DECISIONS.names])
    return DECISIONS.latest(_after_reverts(entries[counts], _reverts(connection))[DECISIONS.names])


def _reverts(connection: sa.Connection) -> pd.DataFrame:
    later = log.alias("later")
    cleared = sa.exists().where(_after(later, log), later.c.action == "cleared", stands(later))
    day = sa.select(batches.c.as_of).where(batches.c.created_at <= log.c.decided_at)
    reverted_on = day.order_by(batches.c.batch_id.desc()).limit(1).scalar_subquery()
    restored = [name for name in DECISIONS.names if name not in (*NIGHT, "as_of")]
    reverts = (
        sa.select(*log.c[("decision_id", *NIGHT)], reverted_on.label("as_of"), *rows.c[tuple(restored)])
        .outerjoin_from(log, rows)
        .where((log.c.action == "reverted") | ((log.c.action == UNDER_OVERRIDE) & cleared), stands(log))
        .where(reverted_on <= log.c.stay_date)  # a night that had passed was offered as it was
        .order_by(log.c.decision_id)
    )
    return read_frame(connection, reverts)


def _after_reverts(decisions: pd.DataFrame, reverts: pd.DataFrame) -> pd.DataFrame:
    if reverts.empty:
        return decisions
    to_none = reverts["price"].isna()
    both = pd.concat([decisions, reverts[~to_none]], ignore_index=True).sort_values("decision_id")
    withdrawals = reverts.loc[to_none, [*NIGHT, "decision_id"]].drop_duplicates(NIGHT, keep="last")
    withdrawn = (on_nights(both, withdrawals)["decision_id"] > both["decision_id"]) & (both["status"] == "approved")
    # The row of an earlier day may be approved after the revert, and must still come after it.
    backwards = both[both["status"] != "rejected"].iloc[::-1]
    no_later = backwards.groupby(NIGHT)["as_of"].cummin().reindex(both.index)
    both["as_of"] = both["as_of"].mask(both["decision_id"].isin(reverts["decision_id"]), no_later)
    return both[~withdrawn]


def _read_log(connection: sa.Connection, columns: Sequence[str]) -> pd.DataFrame:
    """Every entry, oldest first, beside the row that it was about. Only new ones are fetched."""
    return from_the_log(connection, "decisions", _entries, columns)


def _entries(connection: sa.Connection, after: int) -> pd.DataFrame:
    logged = (log.c[name].label(label) for label, name in _LOGGED.items())
    query = sa.select(*log.c[("decision_id", *NIGHT, "action", "undoes")], *logged, *rows.c[_OF_THE_ROW])
    return read_frame(
        connection, query.outerjoin_from(log, rows).where(log.c.decision_id > after).order_by(log.c.decision_id)
    )
