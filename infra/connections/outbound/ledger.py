"""A push's side of the database: the properties that a connection holds, their decisions, and `pushed_nights`."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import date, timedelta
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.connections import clock
from nightrate.infra.connections.outbound.nights import PushRecord, Terms
from nightrate.infra.connections.state import held_by
from nightrate.infra.database.approval.deciding.decisions import decide_each
from nightrate.infra.database.approval.deciding.seen import latest_rows
from nightrate.infra.database.approval.in_force import SETS_PRICE, last_entry
from nightrate.infra.database.bulk.frames import read_frame, upsert_frame
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import properties
from nightrate.infra.database.schema import pushed_nights as pushed
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.settings import Settings
from nightrate.models.core.days import date_in
from nightrate.models.core.tables import DTYPES

_FIELDS = [field.name for field in fields(PushRecord)]
_KEPT = timedelta(days=7)  # after the night


class Holding(NamedTuple):
    """A property that a connection holds."""

    property_id: str
    remote_id: str
    cluster_id: str | None
    currency: str | None
    min_price: float | None
    max_price: float | None
    minimum_nights: float | None
    tags: str | None
    today: date


def holdings(engine: sa.Engine, settings: Settings, name: str) -> list[Holding]:
    query = sa.select(*properties.c[(*Holding._fields[:-1], "timezone")]).where(held_by(settings, name))
    with reading(engine) as database:
        found = database.execute(query.order_by(properties.c.property_id)).all()
    return [Holding._make([*row[:-1], date_in(row.timezone, clock.now(), settings.timezone)]) for row in found]


def decisions_of(engine: sa.Engine, holding: Holding) -> pd.DataFrame:
    """Each coming night's last decision that set or withdrew a price."""
    query = (
        sa.select(*log.c["stay_date", "decision_id", "price", "currency", "decided_at"], *rows.c["min_stay", "as_of"])
        .add_columns(rows.c.cause)
        .outerjoin_from(log, rows)
        .where(log.c.property_id == holding.property_id, log.c.stay_date >= holding.today)
        .where(log.c.decision_id == last_entry(log, SETS_PRICE))
        .order_by(log.c.stay_date)
    )
    with reading(engine) as database:
        return read_frame(database, query)


def records_of(engine: sa.Engine, holding: Holding) -> dict[date, PushRecord]:
    """Those of another listing, to which the property was mapped before, say nothing of this one."""
    query = sa.select(pushed.c.stay_date, *pushed.c[tuple(_FIELDS)]).where(
        pushed.c.property_id == holding.property_id,
        pushed.c.remote_id == holding.remote_id,
        pushed.c.stay_date >= holding.today,
    )
    with reading(engine) as database:
        found = [row._asdict() for row in database.execute(query)]
    for row in found:
        row["in_flight"] = tuple(map(Terms._make, json.loads(row["in_flight"] or "[]")))
    return {row.pop("stay_date"): PushRecord(**row) for row in found}


def seen_prices(engine: sa.Engine) -> pd.DataFrame:
    """The calendars' prices as `push` last saw them, on the nights that are ours."""
    query = sa.select(*pushed.c["property_id", "remote_id", "stay_date", "seen_price"])
    with reading(engine) as database:
        return read_frame(database, query.where(pushed.c.price.is_not(None), pushed.c.stay_date >= clock.now().date()))


def save_records(engine: sa.Engine, changed: Sequence[tuple[Holding, date, PushRecord]]) -> None:
    if not changed:
        return
    frame = pd.DataFrame(
        {"property_id": holding.property_id, "remote_id": holding.remote_id, "stay_date": night, **vars(record)}
        | {"in_flight": json.dumps(record.in_flight) if record.in_flight else None}
        for holding, night, record in changed
    )
    texts = ("property_id", "remote_id", "state", "reason", "in_flight")
    kinds = {column: DTYPES["text" if column in texts else "number"] for column in frame} | {
        "stay_date": DTYPES["date"]
    }
    with writing(engine) as database:
        upsert_frame(database, pushed, frame.astype(kinds))


def forget_past_nights(engine: sa.Engine) -> None:
    with writing(engine) as database:
        database.execute(pushed.delete().where(pushed.c.stay_date < clock.now().date() - _KEPT))


def take_over(engine: sa.Engine, holding: Holding, prices: Mapping[date, float], vendor: str) -> None:
    """Make them the host's own prices. They are live already, so no bound can refuse them."""
    nights = pd.DataFrame({"property_id": holding.property_id, "stay_date": list(prices), "price": prices.values()})
    nights = nights.astype({"property_id": DTYPES["text"], "stay_date": DTYPES["date"]})
    with reading(engine) as database:
        latest = latest_rows(database, nights)
    wanted = nights.assign(
        recommendation_id=latest["recommendation_id"],
        was_pending=latest["status"] == "pending",
        action="override",
        reason=f"Changed in {vendor}",
    )
    decide_each(engine, wanted, by=vendor, confirmed=True)
