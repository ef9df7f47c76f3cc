"""A run's row in the database, written with the same patience as its steps."""

from datetime import UTC, date, datetime
from pathlib import Path

import pandas as pd

from nightrate.infra.database.engine import open_database
from nightrate.infra.database.runs import Outcome, finish_run, start_run
from nightrate.infra.settings import Settings
from nightrate.models.core.findings import Finding
from nightrate.tasks.step import Run, step


def begin_run(settings: Settings, as_of: date) -> Run:
    return record_start(settings, as_of, datetime.now(UTC))


@step()
def record_start(settings: Settings, as_of: date, started_at: datetime) -> Run:
    engine = open_database(settings)
    try:
        return Run(start_run(engine, as_of, started_at), pd.Timestamp(as_of), settings, engine)
    except BaseException:
        engine.dispose()
        raise


@step()
def record_end(
    run: Run, outcome: Outcome, message: str, findings: list[Finding], report: Path | None, batch_id: int | None
) -> None:
    finish_run(
        run.engine,
        run.run_id,
        outcome=outcome,
        message=message,
        findings=findings,
        set_aside=run.flagged,
        report=str(report) if report else None,
        batch_id=batch_id,
        as_of=run.as_of.date(),  # the properties' time zones may have moved it
    )
