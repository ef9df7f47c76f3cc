"""What the Today page shows. Items are kept between requests, and a decision only takes its own rows out of them."""

from dataclasses import dataclass
from datetime import date
from threading import Lock
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import FACTS, IS_PENDING, batches, findings, properties, runs
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.models.approval.worklist import Item, items_of, with_units, without
from nightrate.models.core.findings import Effect

_PRICED = ("price", "current_price", "currency", "market_rate", "anchor", "available", "expected_occupancy", "cause")


@dataclass(frozen=True)
class Attention:
    batch_id: int | None
    items: list[Item]
    last_run: sa.Row | None
    held_back: list[sa.Row]
    findings: list[sa.Row]  # of the last run, without those in `held_back`
    decided_batch: int | None  # the batch of the last price to be approved


class _Kept(NamedTuple):
    batch_id: int | None
    decision_id: int
    items: list[Item]


_kept: WeakKeyDictionary[sa.Engine, _Kept] = WeakKeyDictionary()
_lock = Lock()


def attention(engine: sa.Engine) -> Attention:
    with _lock, reading(engine) as connection:
        kept = _kept[engine] = _brought_up_to_date(connection, _kept.get(engine))
        finished = sa.select(runs).where(runs.c.outcome.is_not(None)).order_by(runs.c.run_id.desc()).limit(1)
        last_run = connection.execute(finished).first()
        # A refused or failed run releases nothing, so the last run that got through says what is held.
        through = connection.execute(finished.where(runs.c.outcome.in_(["published", "unchanged"]))).first()
        held = findings.c.effect == Effect.HELD_BACK.value
        return Attention(
            kept.batch_id,
            kept.items,
            last_run,
            held_back=_findings(connection, through, held),
            findings=_findings(connection, last_run, ~held if last_run == through else sa.true()),
            decided_batch=_decided_batch(connection),
        )


def _brought_up_to_date(connection: sa.Connection, kept: _Kept | None) -> _Kept:
    batch_id = connection.scalar(sa.select(sa.func.max(batches.c.batch_id)))
    decision_id = connection.scalar(sa.select(sa.func.max(log.c.decision_id))) or 0
    if kept and kept.batch_id == batch_id:
        if kept.decision_id == decision_id:
            return kept
        since = sa.select(log.c.recommendation_id).where(log.c.decision_id > kept.decision_id)
        decided = read_frame(connection, since)["recommendation_id"]
        items = without(kept.items, decided.dropna().to_numpy(dtype=np.int64))
        pending = connection.scalar(sa.select(sa.func.count()).select_from(rows).where(IS_PENDING))
        if pending == sum(item.nights for item in items):
            return _Kept(batch_id, decision_id, items)
    return _Kept(batch_id, decision_id, items_of(_pending(connection)) if batch_id else [])


def _pending(connection: sa.Connection) -> pd.DataFrame:
    nights = sa.select(*rows.c[("recommendation_id", "property_id", "stay_date", *_PRICED)]).where(IS_PENDING)
    listed = read_frame(connection, sa.select(*properties.c["property_id", "name", "rooms"]))
    pending = read_frame(connection, nights).merge(listed, how="left", on="property_id")
    first = pending["stay_date"].min().date() if len(pending) else date.max
    return with_units(pending, _taken(connection, first)).assign(
        priced_until=_priced_until(connection).reindex(pending["property_id"]).to_numpy(),
    )


def _taken(connection: sa.Connection, first: date) -> pd.DataFrame:
    stays = FACTS["reservations"]
    as_of = sa.select(batches.c.as_of).order_by(batches.c.batch_id.desc()).limit(1).scalar_subquery()
    query = sa.select(*stays.c["property_id", "check_in", "check_out", "status"]).where(
        stays.c.property_id.in_(sa.select(properties.c.property_id).where(properties.c.rooms > 1)),
        stays.c.check_out > first,
        stays.c.booked_on.is_(None) | (stays.c.booked_on < as_of),
        (stays.c.status != "cancelled") | (stays.c.cancelled_on >= as_of),
    )
    return read_frame(connection, query)


def _priced_until(connection: sa.Connection) -> pd.Series:
    """Only earlier batches count, so that deciding one item does not move nights between the others."""
    newest = sa.select(sa.func.max(batches.c.batch_id)).scalar_subquery()
    query = (
        sa.select(rows.c.property_id, sa.func.max(rows.c.stay_date).label("last"))
        .where(rows.c.status == "approved", rows.c.batch_id < newest)
        .group_by(rows.c.property_id)
    )
    return read_frame(connection, query).set_index("property_id")["last"]


def _findings(connection: sa.Connection, run: sa.Row | None, chosen: sa.ColumnElement[Any]) -> list[sa.Row]:
    if run is None:
        return []
    query = (
        sa.select(*findings.c["effect", "message", "property_id"], properties.c.name)
        .outerjoin_from(findings, properties, findings.c.property_id == properties.c.property_id)
        .where(findings.c.run_id == run.run_id, chosen)
    )
    return list(connection.execute(query.order_by(findings.c.position)))


def _decided_batch(connection: sa.Connection) -> int | None:
    approvals = sa.select(rows.c.batch_id).join_from(log, rows).where(log.c.action == "approved")
    return connection.scalar(approvals.where(rows.c.batch_id.is_not(None)).order_by(log.c.decision_id.desc()).limit(1))
