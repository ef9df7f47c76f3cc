"""Approving, rejecting, overriding and clearing. Each is one transaction under the write lock."""

import math
from datetime import UTC, datetime
from typing import Any, NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.frames import insert_frame, read_frame
from nightrate.infra.database.in_force import in_force
from nightrate.infra.database.schema import IS_PENDING, batches, properties
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.selection import Selection
from nightrate.models.errors import UsageError
from nightrate.models.offers import NIGHT, on_nights
from nightrate.models.tables import DECISIONS, PRICE_COLUMNS

LONGEST_OVERRIDE = 1096  # nights; more is a mistyped year

# Empty or inverted bounds hold a property back, and say nothing about a price.
_HAS_BOUNDS = (properties.c.min_price <= properties.c.max_price) & (properties.c.max_price > 0)


class StaleDecision(UsageError):
    """The rows have changed since the person looked."""


class OutOfBounds(UsageError):
    """An override that needs confirming."""


class Approval(NamedTuple):
    nights: int
    out_of_bounds: dict[str, int]  # nights left pending, by property


def approve(
    engine: sa.Engine, selection: Selection, *, by: str, reason: str | None = None, batch_id: int | None = None
) -> Approval:
    """Put pending prices in force, but for those that the property's present bounds or currency rule out."""
    with writing(engine) as connection:
        _check(connection, selection, batch_id)
        chosen = selection.covers(rows) & ~_ruled_out(rows)
        nights = _decide(connection, chosen, "approved", rows.c.price, by, reason)
        left = sa.select(rows.c.property_id, sa.func.count()).where(IS_PENDING, selection.covers(rows))
        counts = connection.execute(left.group_by(rows.c.property_id))
        return Approval(nights, {row[0]: row[1] for row in counts})


def reject(
    engine: sa.Engine, selection: Selection, *, by: str, reason: str | None = None, batch_id: int | None = None
) -> int:
    """Turn pending prices down. What stood when they were offered still stands, since a night has one pending row."""
    with writing(engine) as connection:
        _check(connection, selection, batch_id)
        return _decide(connection, selection.covers(rows), "rejected", rows.c.current_price, by, reason)


def override(
    engine: sa.Engine,
    selection: Selection,
    price: float,
    *,
    by: str,
    reason: str | None = None,
    batch_id: int | None = None,
    force: bool = False,
) -> int:
    """Set the host's own price on every selected night. Outside the bounds it needs `force`."""
    if not (math.isfinite(price) and price > 0):
        raise UsageError(f"The price is {price:g}. It should be above zero.")
    nights = _every_night(selection)
    with writing(engine) as connection:
        _check(connection, selection, batch_id)
        currencies = _currencies_for_override(connection, selection, price, force)
        nights = nights.assign(currency=nights["property_id"].map(currencies))
        _offer_missing_nights(connection, selection, nights, price)
        return _decide(connection, selection.covers(rows), "overridden", sa.literal(float(price)), by, reason)


def clear(engine: sa.Engine, selection: Selection, *, by: str, reason: str | None = None) -> int:
    """End overrides. A night goes back to its last approved price, if it has one that the bounds still allow."""
    with writing(engine) as connection:
        selection.check_properties(connection)
        standing = in_force(selection).subquery()
        earlier = log.alias("earlier")
        last_approval = sa.select(sa.func.max(earlier.c.decision_id)).where(
            _same_night(earlier, standing), earlier.c.action == "approved"
        )
        restored = (log.c.decision_id == last_approval.correlate(standing).scalar_subquery()) & ~_ruled_out(log)
        cleared = (
            sa.select(*standing.c[tuple(NIGHT)], log.c.price, log.c.currency)
            .outerjoin_from(standing, log, restored)
            .where(standing.c.status == "overridden")
        )
        return _append(connection, cleared, action="cleared", **_signature(by), reason=reason)


def decided(engine: sa.Engine) -> pd.DataFrame:
    """The `decisions` table to learn from: the last decision of each key, without overrides that were cleared."""
    with reading(engine) as connection:
        return read_decided(connection)


def read_decided(connection: sa.Connection) -> pd.DataFrame:
    later = log.alias("later")
    undone = sa.exists().where(
        _same_night(later, log), later.c.decision_id > log.c.decision_id, later.c.action == "cleared"
    )
    query = (
        sa.select(*rows.c[tuple(DECISIONS.names)])
        .join_from(log, rows)
        .where((log.c.action != "overridden") | ~undone)
        .order_by(log.c.decision_id)
    )
    return DECISIONS.latest(read_frame(connection, query))


def _check(connection: sa.Connection, selection: Selection, batch_id: int | None) -> None:
    selection.check_properties(connection)
    if batch_id is None:
        return
    if connection.scalar(sa.select(batches.c.batch_id).where(batches.c.batch_id == batch_id)) is None:
        raise UsageError(f"There is no batch {batch_id}.")
    unseen = sa.select(sa.func.count(), sa.func.max(rows.c.batch_id)).where(
        IS_PENDING, selection.covers(rows), rows.c.batch_id > batch_id
    )
    nights, newest = connection.execute(unseen).one()
    if nights:
        raise StaleDecision(
            f"Nothing was decided: {nights:,} of these prices came after batch {batch_id}, up to batch {newest}. "
            "Look at them first."
        )


def _decide(
    connection: sa.Connection,
    chosen: sa.ColumnElement[bool],
    status: str,
    executed_price: sa.ColumnElement,
    by: str,
    reason: str | None,
) -> int:
    signature = _signature(by)
    logged_price = rows.c.price if status == "rejected" else executed_price
    entries = sa.select(*rows.c[("recommendation_id", *NIGHT, "currency")], logged_price.label("price"))
    _append(connection, entries.where(IS_PENDING, chosen), action=status, **signature, reason=reason)
    change = rows.update().where(IS_PENDING, chosen).values(status=status, executed_price=executed_price, **signature)
    return connection.execute(change).rowcount


def _signature(by: str) -> dict[str, Any]:
    return {"decided_by": by, "decided_at": datetime.now(UTC)}


def _append(connection: sa.Connection, entries: sa.Select, **shared: Any) -> int:
    entries = entries.add_columns(*(sa.literal(value, log.c[name].type).label(name) for name, value in shared.items()))
    statement = log.insert().from_select(entries.selected_columns.keys(), entries)
    return connection.execute(statement.execution_options(preserve_rowcount=True)).rowcount


def _same_night(one: sa.FromClause, other: sa.FromClause) -> sa.ColumnElement[bool]:
    return (one.c.property_id == other.c.property_id) & (one.c.stay_date == other.c.stay_date)


def _ruled_out(priced: sa.Table) -> sa.Exists:
    outside = _HAS_BOUNDS & ~priced.c.price.between(properties.c.min_price, properties.c.max_price)
    other_currency = sa.func.upper(priced.c.currency) != sa.func.upper(properties.c.currency)
    return sa.exists().where(properties.c.property_id == priced.c.property_id, outside | other_currency)


def _every_night(selection: Selection) -> pd.DataFrame:
    if not (selection.property_ids and selection.first and selection.last):
        raise UsageError("An override needs a property, a first night and a last night.")
    if (selection.last - selection.first).days >= LONGEST_OVERRIDE:
        raise UsageError(f"{selection.first} to {selection.last} is over {LONGEST_OVERRIDE:,} nights. Check the years.")
    days = pd.date_range(selection.first, selection.last, unit="us")
    return pd.MultiIndex.from_product([sorted(set(selection.property_ids)), days], names=NIGHT).to_frame(index=False)


def _currencies_for_override(
    connection: sa.Connection, selection: Selection, price: float, force: bool
) -> dict[str, str]:
    query = sa.select(properties, _HAS_BOUNDS.label("has_bounds"))
    chosen = connection.execute(query.where(properties.c.property_id.in_(selection.property_ids))).all()
    for listing in chosen:
        if not listing.active:
            raise UsageError(
                f"{listing.property_id!r} has left the portfolio. Put it back in properties and run again."
            )
        if not listing.currency:
            raise UsageError(f"{listing.property_id!r} has no currency. Give it one in properties and run again.")
        if listing.has_bounds and not force and not listing.min_price <= price <= listing.max_price:
            raise OutOfBounds(
                f"{price:.12g} is outside the bounds of {listing.property_id!r}, "
                f"{listing.min_price:.12g} to {listing.max_price:.12g} {listing.currency}."
            )
    return {listing.property_id: listing.currency for listing in chosen}


def _offer_missing_nights(connection: sa.Connection, selection: Selection, nights: pd.DataFrame, price: float) -> None:
    """Give each night a pending row to decide, since a decided row is never rewritten.

    It repeats the night's last recommendation, if there is one in the property's present currency.
    """
    query = sa.select(*rows.c[(*PRICE_COLUMNS, "recommendation_id", "current_price", "status")])
    history = read_frame(connection, query.where(selection.covers(rows)).order_by(rows.c.recommendation_id))
    last = on_nights(nights, history.drop_duplicates(NIGHT, keep="last"))
    usable = last["currency"] == nights["currency"]
    outdated = last.loc[(last["status"] == "pending") & ~usable, "recommendation_id"].astype("int64").tolist()
    connection.execute(rows.update().where(rows.c.recommendation_id.in_(outdated)).values(status="superseded"))

    last = last.where(usable, axis=0)
    standing = on_nights(nights, read_frame(connection, in_force(selection)))
    as_of = connection.scalar(sa.select(batches.c.as_of).order_by(batches.c.batch_id.desc()).limit(1))
    added = last.drop(columns="recommendation_id").assign(
        **nights,
        as_of=pd.Timestamp(as_of or datetime.now(UTC).date()),
        price=last["price"].fillna(price),
        current_price=standing["price"].fillna(last["current_price"]),
        status="pending",
    )
    insert_frame(connection, rows, added[last["status"] != "pending"])
