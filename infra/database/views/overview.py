"""Read how the last runs ended, what they found, what waits and what needs a look, for `status` and Today."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import not_departed
from nightrate.infra.database.engine import reading
from nightrate.infra.database.outlook import stored_concerns
from nightrate.infra.database.schema import LAST_BATCH_ID, findings, properties, runs
from nightrate.infra.database.state.tables import pending_totals, priced_totals
from nightrate.infra.system.clock import in_utc
from nightrate.models.business.watch import HEADINGS
from nightrate.models.core.findings import Effect

_LAST_RUNS = 5
_LAST_FINISHED = sa.select(runs).where(runs.c.outcome.is_not(None)).order_by(runs.c.run_id.desc()).limit(1)
# A refused or failed run releases nothing, so the last run that got through says what is held back.
_LAST_GOOD = _LAST_FINISHED.where(runs.c.outcome.in_(["published", "unchanged"]))
_IS_HELD, _IS_REFUSED = (findings.c.effect == effect.value for effect in (Effect.HELD_BACK, Effect.REFUSED))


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
    """Return a status summary: recent runs, pending prices by property, properties left unpriced, and warnings."""
    concerns = [
        {"heading": HEADINGS[one["kind"]], **{key: one[key] for key in ("property_id", "kind", "evidence", "action")}}
        for one in stored_concerns(engine)
    ]
    pending = sa.select(
        *pending_totals.c["property_id", "currency", "pending", "first_night", "last_night", "lowest", "highest"]
    )
    priced = sa.select(sa.func.sum(priced_totals.c.nights)).where(not_departed(priced_totals))
    last_good = _LAST_GOOD.with_only_columns(runs.c.run_id).scalar_subquery()
    held = sa.select(*findings.c["property_id", "code", "message"]).where(findings.c.run_id == last_good, _IS_HELD)
    with reading(engine) as connection:
        waiting = sorted(_records(connection, pending), key=lambda row: (row["property_id"], row["currency"]))
        return Overview(
            runs=_records(connection, sa.select(runs).order_by(runs.c.run_id.desc()).limit(_LAST_RUNS)),
            batch_id=connection.scalar(LAST_BATCH_ID),
            pending=sum(row["pending"] for row in waiting),
            properties=waiting,
            held_back=_records(connection, held.order_by(findings.c.position)),
            in_force=connection.scalar(priced) or 0,
            need_a_look=concerns,
        )


def _records(connection: sa.Connection, query: sa.Select) -> list[dict[str, Any]]:
    """Run a query and return its rows as dictionaries, with times in UTC."""
    found = connection.execute(query).mappings()
    return [{name: in_utc(cell) if isinstance(cell, datetime) else cell for name, cell in row.items()} for row in found]


class LastRun(NamedTuple):
    run: sa.Row | None
    last_good: sa.Row | None  # the last that got through
    refusals: list[sa.Row]
    held_back: list[sa.Row]
    findings: list[sa.Row]  # the others


def last_run(engine: sa.Engine) -> LastRun:
    """Return the last finished pricing run and the last successful one, with their findings grouped by effect."""
    with reading(engine) as connection:
        run, good = (connection.execute(query).first() for query in (_LAST_FINISHED, _LAST_GOOD))
        return LastRun(
            run,
            good,
            refusals=_findings(connection, run, _IS_REFUSED),
            held_back=_findings(connection, good, _IS_HELD),
            findings=_findings(connection, run, ~_IS_HELD & ~_IS_REFUSED if run == good else ~_IS_REFUSED),
        )


def _findings(connection: sa.Connection, run: sa.Row | None, chosen: sa.ColumnElement[Any]) -> list[sa.Row]:
    """Read a run's chosen findings with their properties' names, the most serious first."""
    if run is None:
        return []
    rank = sa.case({effect.value: place for place, effect in enumerate(reversed(Effect))}, value=findings.c.effect)
    query = (
        sa.select(*findings.c["code", "effect", "message", "property_id"], properties.c.name)
        .outerjoin_from(findings, properties, findings.c.property_id == properties.c.property_id)
        .where(findings.c.run_id == run.run_id, chosen)
    )
    return list(connection.execute(query.order_by(rank, findings.c.rows.desc(), findings.c.position)))
