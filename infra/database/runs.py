"""Record each run, with its outcome, findings and flagged rows, and find the batches that runs have published.

Unlike `approval.batches`, this module is quick to import, which `status` needs.
"""

import hashlib
from datetime import UTC, date, datetime
from typing import Literal, NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database import schema
from nightrate.infra.database.bulk.frames import insert_frame, upsert_frame
from nightrate.infra.database.engine import has_rows, row_of, value_of, writing
from nightrate.infra.database.schema import IS_PENDING, LAST_BATCH, LAST_BATCH_ID, batches, recommendations, runs
from nightrate.infra.system.clock import in_utc
from nightrate.models.core.findings import FLAGGED_COLUMNS, Finding

Outcome = Literal["published", "unchanged", "refused", "failed"]


def start_run(engine: sa.Engine, as_of: date, started_at: datetime | None = None) -> int:
    """Record a run's start and return its id. A second call with the same `started_at` gives the same run."""
    started_at = started_at or datetime.now(UTC)
    with writing(engine) as connection:
        if known := connection.scalar(sa.select(runs.c.run_id).where(runs.c.started_at == started_at)):
            return int(known)
        run = runs.insert().values(as_of=pd.Timestamp(as_of).date(), started_at=started_at)
        return connection.execute(run.returning(runs.c.run_id)).scalar_one()


def mark_interrupted(engine: sa.Engine, before: int) -> list[int]:
    """Close the earlier runs that never ended, and return their ids. Under the run lock, they must be dead."""
    with writing(engine) as connection:
        unfinished = sa.select(runs.c.run_id).where(runs.c.outcome.is_(None), runs.c.run_id < before)
        dead = sorted(connection.scalars(unfinished))
        for run_id in dead:
            batch_id = _published_by(connection, run_id)
            how = f"It published batch {batch_id}, but was" if batch_id else "It was"
            ending = {"message": f"{how} stopped before it could record its end.", "batch_id": batch_id}
            connection.execute(runs.update().where(runs.c.run_id == run_id).values(outcome="interrupted", **ending))
    return dead


def _published_by(connection: sa.Connection, run_id: int) -> int | None:
    """Return the id of the batch of prices created between this run's start and the next one's, or None."""
    starts = sa.select(runs.c.run_id).where(runs.c.started_at <= batches.c.created_at).correlate(batches)
    its_run = starts.order_by(runs.c.run_id.desc()).limit(1).scalar_subquery()
    return connection.scalar(sa.select(sa.func.max(batches.c.batch_id)).where(its_run == run_id))


def record_unstarted(engine: sa.Engine, as_of: date, asked_at: datetime, message: str) -> None:
    """Record a failed pricing run for one that was requested at `asked_at`, unless a run has started since."""
    with writing(engine) as connection:
        if not has_rows(connection, runs, runs.c.started_at >= asked_at):
            times = {"as_of": as_of, "started_at": asked_at, "finished_at": datetime.now(UTC)}
            connection.execute(runs.insert().values(outcome="failed", message=message, **times))


def finish_run(
    engine: sa.Engine,
    run_id: int,
    *,
    outcome: Outcome,
    message: str,
    findings: list[Finding],
    set_aside: pd.DataFrame | None = None,
    report: str | None = None,
    batch_id: int | None = None,
    as_of: date | None = None,
) -> None:
    """Record how a run ended. Calling it again replaces the outcome and the findings."""
    with writing(engine) as connection:
        ending = {
            **({"as_of": as_of} if as_of else {}),
            "outcome": outcome,
            "message": message.replace("\0", "\ufffd"),
            "report": report,
            "batch_id": _published_by(connection, run_id) if outcome == "failed" else batch_id,
        }
        connection.execute(runs.update().where(runs.c.run_id == run_id).values(finished_at=datetime.now(UTC), **ending))
        connection.execute(schema.findings.delete().where(schema.findings.c.run_id == run_id))
        found = pd.DataFrame(findings).drop(columns="subject", errors="ignore").rename(columns={"table": "table_name"})
        insert_frame(connection, schema.findings, found.assign(run_id=run_id, position=range(len(found))))
        if set_aside is not None and len(set_aside):
            rows = set_aside[list(FLAGGED_COLUMNS)].reset_index(drop=True).rename(columns={"table": "table_name"})
            # They are keyed by a hash of content and fault, so that none is stored twice.
            parts = rows[["table_name", "code", "record"]].astype("str").fillna("")
            content = parts["table_name"] + "\n" + parts["code"] + "\n" + parts["record"]
            identity = content + "\n" + content.groupby(content).cumcount().astype("str")
            digests = [hashlib.sha256(text.encode()).hexdigest() for text in identity]
            rows = rows.assign(digest=digests, first_run_id=run_id, last_run_id=run_id)
            upsert_frame(connection, schema.flagged_rows, rows, keep=["first_run_id"])


def left_waiting(engine: sa.Engine, since: date) -> tuple[int, int]:
    """Count the nights from this day on that wait for a decision, and their properties."""
    counts = sa.select(sa.func.count(), sa.func.count(recommendations.c.property_id.distinct()))
    nights, properties = row_of(engine, counts.where(IS_PENDING, recommendations.c.stay_date >= since))
    return nights, properties


class Batch(NamedTuple):
    batch_id: int
    as_of: date
    created_at: datetime  # in UTC
    rows: int
    registered: bool


def last_batch_id(engine: sa.Engine) -> int:
    """Return the id of the newest batch, or 0."""
    return value_of(engine, LAST_BATCH_ID) or 0


def days_leapt(engine: sa.Engine, as_of: date) -> int:
    """Return how many days `as_of` jumps ahead of the last batch's date, beyond the days that have really passed."""
    if (last := row_of(engine, LAST_BATCH)) is None:
        return 0
    return (as_of - last.as_of).days - (datetime.now(UTC).date() - in_utc(last.created_at).date()).days


def find_batch(engine: sa.Engine, publish_key: str, after: int) -> Batch | None:
    """Return the first batch of prices with this `publish_key` and an id above `after`, or None.

    A key recurs when earlier inputs are run again.
    """
    query = sa.select(batches).where(batches.c.publish_key == publish_key, batches.c.batch_id > after)
    if (row := row_of(engine, query.order_by(batches.c.batch_id))) is None:
        return None
    return Batch(row.batch_id, row.as_of, in_utc(row.created_at), row.rows, registered=row.mlflow_run_id is not None)


def pending_in(engine: sa.Engine, batch_id: int) -> int:
    """Count this batch's recommended prices that still wait for a decision."""
    return value_of(engine, sa.select(sa.func.count()).where(IS_PENDING, recommendations.c.batch_id == batch_id))
