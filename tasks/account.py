"""Accounting for a run, however it ends: its record, its report and its one alert."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from nightrate.infra.alerts import send_alert
from nightrate.infra.database.batches import Published
from nightrate.infra.database.engine import open_database
from nightrate.infra.database.runs import Outcome, finish_run, start_run
from nightrate.infra.reports.quality import write_quality_report
from nightrate.infra.settings import Settings
from nightrate.models.errors import DataError
from nightrate.models.findings import Effect, Finding, Refusal
from nightrate.models.quality import worst_first
from nightrate.tasks.step import Run, progress

NO_RECORD = 0
_REPORTED = "The alert channels were told of this failure."


@dataclass(frozen=True)
class Summary:
    as_of: date
    batch: Published
    properties: int
    nights: int
    findings: list[Finding]
    report: Path


@contextmanager
def accounted_run(settings: Settings, as_of: date) -> Iterator[Run]:
    """A run whose refusal or failure is reported before the error goes on."""
    try:
        engine = open_database(settings)
        run = Run(start_run(engine, as_of), pd.Timestamp(as_of), settings, engine)
    except Exception as error:
        alert_failure(settings, as_of, error)
        raise
    try:
        yield run
    except DataError as error:
        run.findings += (
            error.findings if isinstance(error, Refusal) else [Finding("unreadable_input", Effect.REFUSED, str(error))]
        )
        progress.warning("Report: %s", _close(run, "refused", str(error)))
        raise
    except Exception as error:
        error.add_note(_REPORTED)
        _close(run, "failed", _one_line(error))
        raise
    finally:
        engine.dispose()


@contextmanager
def unaccounted_run(settings: Settings, as_of: date) -> Iterator[Run]:
    """A run that only reads. It has no record, report or alert."""
    engine = open_database(settings)
    try:
        yield Run(NO_RECORD, pd.Timestamp(as_of), settings, engine)
    finally:
        engine.dispose()


def conclude(run: Run, batch: Published, prices: pd.DataFrame) -> Summary:
    if batch.repeated:
        report = _close(run, "unchanged", f"Nothing new since batch {batch.batch_id}.", batch.batch_id)
    else:
        report = _close(
            run, "published", f"Batch {batch.batch_id}: {batch.offered:,} prices to decide.", batch.batch_id
        )
    return Summary(
        run.as_of.date(), batch, prices["property_id"].nunique(), len(prices), worst_first(run.findings), report
    )


def alert_failure(settings: Settings, as_of: date, error: Exception) -> None:
    """For a run that failed before it had a record."""
    error.add_note(_REPORTED)
    send_alert(_channels(settings), as_of=as_of, outcome="failed", findings=[], report=None, failure=_one_line(error))


def was_reported(error: Exception) -> bool:
    return _REPORTED in getattr(error, "__notes__", ())


def _close(run: Run, outcome: Outcome, message: str, batch_id: int | None = None) -> Path:
    report = run.settings.reports / f"quality-{run.as_of:%Y-%m-%d}-run-{run.run_id}.html"
    findings, failure = worst_first(run.findings), message if outcome == "failed" else None
    try:
        write_quality_report(
            report,
            as_of=run.as_of,
            outcome=outcome,
            findings=findings,
            flagged=run.flagged,
            row_counts=run.row_counts,
            checks=run.checks,
            failure=failure,
        )
        finish_run(
            run.engine,
            run.run_id,
            outcome=outcome,
            message=message,
            findings=findings,
            set_aside=run.flagged,
            report=str(report),
            batch_id=batch_id,
        )
    finally:
        # Ops must hear of it even when the disk or the database is what broke.
        if findings or failure:
            send_alert(
                _channels(run.settings),
                as_of=run.as_of,
                outcome=outcome,
                findings=findings,
                report=report,
                failure=failure,
            )
    return report


def _channels(settings: Settings) -> list[str]:
    return [url.get_secret_value() for url in settings.alert_urls]


def _one_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().splitlines()[0] if str(error).strip() else 'no message'}"
