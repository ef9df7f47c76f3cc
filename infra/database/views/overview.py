"""Read what `status` shows: the last runs, what waits, and what needs a look."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import not_departed
from nightrate.infra.database.engine import reading
from nightrate.infra.database.outlook import stored_concerns
from nightrate.infra.database.schema import batches, findings, in_utc, runs
from nightrate.infra.database.state.tables import pending_totals, priced_totals
from nightrate.models.business.watch import HEADINGS
from nightrate.models.core.findings import Effect

_LAST_RUNS = 5


@dataclass(frozen=True)
class Overview:
    runs: list[dict[str, Any]] = field(default_factory=list)  # newest first
    batch_id: int | None = None  # the newest
    pending: int = 0
    properties: list[dict[str, Any]] = field(default_factory=list)  # those with pending rows
    held_back: list[dict[str, Any]] = field(default_factory=list)
    in_force: int = 0
    need_a_look: list[dict[str, Any]] = field(default_factory=list)


def overview(engine: sa.Engine) -> Overview:
    """Return the last runs, what waits for a decision, what is held back and what needs a look."""
    concerns = [
        {"heading": HEADINGS[one["kind"]], **{key: one[key] for key in ("property_id", "kind", "evidence", "action")}}
        for one in stored_concerns(engine)
    ]
    pending = sa.select(
        *pending_totals.c["property_id", "currency", "pending", "first_night", "last_night", "lowest", "highest"]
    )
    priced = sa.select(sa.func.sum(priced_totals.c.nights)).where(not_departed(priced_totals))
    with reading(engine) as connection:
        waiting = sorted(_records(connection, pending), key=lambda row: (row["property_id"], row["currency"]))
        return Overview(
            runs=_records(connection, sa.select(runs).order_by(runs.c.run_id.desc()).limit(_LAST_RUNS)),
            batch_id=connection.scalar(sa.select(sa.func.max(batches.c.batch_id))),
            pending=sum(row["pending"] for row in waiting),
            properties=waiting,
            held_back=_records(connection, _held_back()),
            in_force=connection.scalar(priced) or 0,
            need_a_look=concerns,
        )


def _held_back() -> sa.Select:
    """Select what the last run that got through held back, since a refused or failed run releases nothing."""
    last = sa.select(sa.func.max(runs.c.run_id)).where(runs.c.outcome.in_(["published", "unchanged"]))
    return (
        sa.select(*findings.c["property_id", "code", "message"])
        .where(findings.c.run_id == last.scalar_subquery(), findings.c.effect == Effect.HELD_BACK.value)
        .order_by(findings.c.position)
    )


def _records(connection: sa.Connection, query: sa.Select) -> list[dict[str, Any]]:
    return [{name: _in_utc(value) for name, value in row.items()} for row in connection.execute(query).mappings()]


def _in_utc(value: object) -> object:
    return in_utc(value) if isinstance(value, datetime) else value
