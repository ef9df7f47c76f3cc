"""Read how the last run ended and what it found, the most serious first."""

from typing import Any, NamedTuple

import sqlalchemy as sa

from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import findings, properties, runs
from nightrate.models.core.findings import Effect

_WORST_FIRST = (Effect.REFUSED, Effect.HELD_BACK, Effect.SET_ASIDE, Effect.NOTED)


class LastRun(NamedTuple):
    run: sa.Row | None
    last_good: sa.Row | None  # the last that got through
    refusals: list[sa.Row]
    held_back: list[sa.Row]
    findings: list[sa.Row]  # the others


def last_run(engine: sa.Engine) -> LastRun:
    """Return the last finished run and the last good one, with what was refused, held back and noted."""
    with reading(engine) as connection:
        finished = sa.select(runs).where(runs.c.outcome.is_not(None)).order_by(runs.c.run_id.desc()).limit(1)
        run = connection.execute(finished).first()
        # A refused or failed run releases nothing, so the last run that got through says what is held.
        good = connection.execute(finished.where(runs.c.outcome.in_(["published", "unchanged"]))).first()
        held, refused = (findings.c.effect == effect.value for effect in (Effect.HELD_BACK, Effect.REFUSED))
        return LastRun(
            run,
            good,
            refusals=_findings(connection, run, refused),
            held_back=_findings(connection, good, held),
            findings=_findings(connection, run, ~held & ~refused if run == good else ~refused),
        )


def _findings(connection: sa.Connection, run: sa.Row | None, chosen: sa.ColumnElement[Any]) -> list[sa.Row]:
    if run is None:
        return []
    rank = sa.case({effect.value: place for place, effect in enumerate(_WORST_FIRST)}, value=findings.c.effect)
    query = (
        sa.select(*findings.c["code", "effect", "message", "property_id"], properties.c.name)
        .outerjoin_from(findings, properties, findings.c.property_id == properties.c.property_id)
        .where(findings.c.run_id == run.run_id, chosen)
    )
    return list(connection.execute(query.order_by(rank, findings.c.rows.desc(), findings.c.position)))
