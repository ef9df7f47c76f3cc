"""Read and write what a push needs in the database: a connection's properties, their decisions and `pushed_nights`."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import date, timedelta
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.connections.outbound.nights import PushRecord, PushStep, Terms
from nightrate.infra.connections.record import prices
from nightrate.infra.connections.record.accounts import register_accounts
from nightrate.infra.connections.state import held_by, pushed_by
from nightrate.infra.database.approval.deciding.decisions import decide_each
from nightrate.infra.database.approval.deciding.seen import latest_rows
from nightrate.infra.database.bulk.frames import frame_of, upsert_frame
from nightrate.infra.database.engine import reading, rows_of, writing
from nightrate.infra.database.schema import calendar_prices, properties
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import pushed_nights as pushed
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import current_prices as current
from nightrate.infra.settings import Settings
from nightrate.infra.system import clock
from nightrate.models.core.days import date_in
from nightrate.models.core.tables import DTYPES

_FIELDS = [field.name for field in fields(PushRecord)]
_KEPT = timedelta(days=7)  # after the night


class MappedProperty(NamedTuple):
    """A property that is mapped to a listing of a connection, with its bounds and its local date."""

    property_id: str
    remote_id: str
    cluster_id: str | None
    currency: str | None
    min_price: float | None
    max_price: float | None
    minimum_nights: float | None
    tags: str | None
    today: date

    @property
    def currency_code(self) -> str:
        """Return the property's currency in capitals, or empty text."""
        return (self.currency or "").strip().upper()


def mapped_properties(
    engine: sa.Engine, settings: Settings, name: str, *, pushed: bool = False
) -> list[MappedProperty]:
    """Return the properties that are linked to a listing in the channel manager connection `name`.

    With `pushed`, return only those to which the setting `push_only` lets prices be sent.
    """
    query = sa.select(*properties.c[(*MappedProperty._fields[:-1], "timezone")])
    query = query.where((pushed_by if pushed else held_by)(settings, name))
    found = rows_of(engine, query.order_by(properties.c.property_id))
    return [MappedProperty._make([*row[:-1], date_in(row.timezone, clock.now(), settings.timezone)]) for row in found]


def decisions_of(engine: sa.Engine, prop: MappedProperty) -> pd.DataFrame:
    """Return the last decision that set or withdrew a price, for each of a property's coming nights."""
    query = (
        sa.select(*current.c["stay_date", "decision_id", "price", "currency", "decided_at", "min_stay"])
        .add_columns(rows.c.as_of, rows.c.cause, log.c.action)
        .join_from(current, log, log.c.decision_id == current.c.decision_id)
        .outerjoin_from(log, rows)
        .where(current.c.property_id == prop.property_id, current.c.stay_date >= prop.today)
        .order_by(current.c.stay_date)
    )
    return frame_of(engine, query)


def records_of(engine: sa.Engine, account: str, prop: MappedProperty) -> dict[date, PushRecord]:
    """Return what earlier pushes recorded for each coming night of a property's listing.

    Records that were written for another property count. Those in a currency that it no longer has do not.
    """
    query = sa.select(pushed.c.stay_date, *pushed.c[tuple(_FIELDS)]).filter_by(
        account=account, remote_id=prop.remote_id, currency=prop.currency_code
    )
    found = [row._asdict() for row in rows_of(engine, query.where(pushed.c.stay_date >= prop.today))]
    for row in found:
        row["in_flight"] = tuple(map(Terms._make, json.loads(row["in_flight"] or "[]")))
    return {row.pop("stay_date"): PushRecord(**row) for row in found}


def changed_elsewhere(engine: sa.Engine, settings: Settings, name: str) -> set[str]:
    """Return the properties whose channel manager calendar was last seen with another price than we had left there."""
    account, entry = register_accounts(engine, settings)[name], calendar_prices.c
    same_night = [entry[column.name] == column for column in pushed.primary_key]
    last = sa.select(entry.price).where(*same_night, entry.origin.in_(prices.SEEN)).order_by(entry.entry_id.desc())
    query = (
        sa.select(properties.c.property_id)
        .join_from(pushed, properties, pushed.c.remote_id == properties.c.remote_id)
        .where(pushed.c.account == account, pushed_by(settings, name), pushed.c.stay_date >= clock.now().date())
        .where(pushed.c.price.is_not(None), sa.func.abs(last.limit(1).scalar_subquery() - pushed.c.seen_price) > 0.005)
    )
    return {row.property_id for row in rows_of(engine, query.distinct())}


def left_behind(engine: sa.Engine, account: str, held: Sequence[MappedProperty]) -> list[tuple[str, str]]:
    """Return (remote_id, property_id) for each listing that still shows prices of a property since mapped elsewhere."""
    query = sa.select(*pushed.c["remote_id", "property_id"]).distinct().where(pushed.c.account == account)
    query = query.where(pushed.c.price.is_not(None), pushed.c.stay_date >= clock.now().date())
    listings, owners = {one.remote_id for one in held}, {one.property_id for one in held}
    return [(there, own) for there, own in rows_of(engine, query) if there not in listings and own in owners]


def save_records(engine: sa.Engine, account: str, changed: Sequence[tuple[MappedProperty, date, PushRecord]]) -> None:
    """Store in `pushed_nights` what was sent to a channel manager for each of these nights, and how it went."""
    if changed:
        with writing(engine) as database:
            _upsert(database, account, changed)


def note_sending(engine: sa.Engine, account: str, prop: MappedProperty, steps: Sequence[PushStep], now: float) -> None:
    """Store the prices about to be sent to a listing, so that they are recognised as ours if the push is killed."""
    changes = [(step.change, step) for step in steps if step.change]
    entries = [
        (change.night, prices.Entry(origin, change.price, now, prop.currency_code, change.min_stay))
        for change, step in changes
        for origin in [prices.PUT_BACK if step.wanted.price is None else prices.WRITTEN]
        if change.price
    ]
    with writing(engine) as database:
        _upsert(database, account, [(prop, change.night, step.record) for change, step in changes])
        prices.append(database, account, prop.remote_id, entries)


def _upsert(database: sa.Connection, account: str, changed: Sequence[tuple[MappedProperty, date, PushRecord]]) -> None:
    """Insert or replace these nights' push records in `pushed_nights`."""
    frame = pd.DataFrame(
        {"account": account, "remote_id": prop.remote_id, "stay_date": night, **vars(record)}
        | {"property_id": prop.property_id, "currency": prop.currency_code}
        | {"in_flight": json.dumps(record.in_flight) if record.in_flight else None}
        for prop, night, record in changed
    )
    kinds = {column: DTYPES["text" if isinstance(pushed.c[column].type, sa.Text) else "number"] for column in frame}
    upsert_frame(database, pushed, frame.astype(kinds | {"stay_date": DTYPES["date"]}))


def forget_past_nights(engine: sa.Engine) -> None:
    """Delete the push's records of nights that ended over a week ago."""
    before = clock.now().date() - _KEPT
    with writing(engine) as database:
        database.execute(pushed.delete().where(pushed.c.stay_date < before))
        prices.forget_before(database, before)


def adopt_prices(
    engine: sa.Engine, prop: MappedProperty, own: Mapping[date, float], vendor: str, by: str | None
) -> None:
    """Store prices that were changed at the vendor as the host's own overrides, whatever the bounds.

    `by` is the person who chose that in a conflict.
    """
    nights = pd.DataFrame({"property_id": prop.property_id, "stay_date": list(own), "price": own.values()})
    nights = nights.astype({"property_id": DTYPES["text"], "stay_date": DTYPES["date"]})
    with reading(engine) as database:
        latest = latest_rows(database, nights)
    wanted = nights.assign(
        recommendation_id=latest["recommendation_id"],
        was_pending=latest["status"] == "pending",
        action="override",
        reason=f"Changed in {vendor}",
    )
    decide_each(engine, wanted, by=by or vendor, confirmed=True)
