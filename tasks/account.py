"""Accounting for a run, however it ends: its record, its report and its one alert."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd
from prefect.context import FlowRunContext

from nightrate.infra.alerts.delivery import open_refusals, tell
from nightrate.infra.alerts.message import with_failure
from nightrate.infra.alerts.news import NIGHTLY, WATCH
from nightrate.infra.alerts.overdue import gap_before
from nightrate.infra.database.approval.batches import Published
from nightrate.infra.database.engine import open_database
from nightrate.infra.database.runs import Outcome
from nightrate.infra.faults import in_plain_words
from nightrate.infra.reports.quality import write_quality_report
from nightrate.infra.settings import Settings
from nightrate.models.core.errors import DataError, UsageError
from nightrate.models.core.findings import Effect, Finding, Refusal
from nightrate.models.core.quality import worst_first
from nightrate.tasks.record import begin_run, record_end
from nightrate.tasks.step import Run, progress, step

NO_RECORD = 0
_REPORTED = "The alert channels were told of this failure."
# A token can be any part of an address: a chat service's has it in the host's place, a webhook's in the path.
_ADDRESS = re.compile(r"(?<=://)\S+|(?<=url: )/\S+|(?<=\w)\?\w+=\S*")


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
        run = begin_run(settings, as_of)
    except Exception as error:
        alert_failure(settings, as_of, error)
        raise
    try:
        note_gap(run)
        yield run
    except DataError as error:
        run.findings += _refusals(error)
        progress.warning("Report: %s", _close(run, "refused", str(error)))
        raise
    except Exception as error:
        error.add_note(_REPORTED)
        _close(run, "failed", one_line(error))
        raise
    finally:
        run.engine.dispose()


@step()
def note_gap(run: Run) -> None:
    """While the machine is off, the watch is off too."""
    if (gap := gap_before(run.settings, run.engine)) and not open_refusals(run.settings, WATCH):
        run.findings.append(gap)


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


@contextmanager
def alerting(settings: Settings, as_of: date, flow: str) -> Iterator[list[Finding]]:
    """For a flow without a record among the runs. Its failure is told, or else the findings put in the list."""
    findings: list[Finding] = []
    try:
        yield findings
    except DataError as error:
        # The flows share an inbox, so a spoiled file is most likely the one that the nightly run has told of.
        if not {finding.code for finding in _refusals(error)} & open_refusals(settings, NIGHTLY):
            refusals = [finding for finding in _refusals(error) if finding.effect is Effect.REFUSED]
            tell(settings, refusals, as_of=as_of, outcome=f"{flow} refused", scope=flow, complete=False)
        raise
    except Exception as error:
        if _is_scheduled() or not isinstance(error, UsageError):  # at a terminal, the mistake is on the screen
            alert_failure(settings, as_of, error, flow)
        raise
    tell(settings, findings, as_of=as_of, outcome=f"{flow} {'kept' if findings else 'done'}", scope=flow)


def alert_failure(settings: Settings, as_of: date, error: Exception, scope: str = NIGHTLY) -> None:
    """For a run that failed without a record."""
    error.add_note(_REPORTED)
    outcome = "failed" if scope == NIGHTLY else f"{scope} failed"
    tell(settings, with_failure([], one_line(error)), as_of=as_of, outcome=outcome, scope=scope, complete=False)


def was_reported(error: Exception) -> bool:
    return _REPORTED in getattr(error, "__notes__", ())


def one_line(error: Exception) -> str:
    """The error's kind and first line, with only the scheme of any address in it."""
    error = in_plain_words(error) or error
    first = str(error).strip().partition("\n")[0] or "no message"
    return f"{type(error).__name__}: {_ADDRESS.sub('…', first)}"


def _close(run: Run, outcome: Outcome, message: str, batch_id: int | None = None) -> Path:
    """Write the report and the record, and alert. Ops hear of it even when the disk or the database is what broke."""
    report = run.settings.reports / f"quality-{run.as_of:%Y-%m-%d}-run-{run.run_id}.html"
    findings, failure = worst_first(run.findings), message if outcome == "failed" else None
    written, unkept = None, []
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
        written = report
    except Exception as error:
        unkept.append(_unkept("report", error))
    try:
        record_end(run, outcome, message, findings + unkept, written, batch_id)
    except Exception as error:
        unkept.append(_unkept("record", error))
    run.findings += unkept
    tell(
        run.settings,
        with_failure(findings + unkept, failure),
        as_of=run.as_of,
        outcome=outcome,
        complete=batch_id is not None,
        flagged=run.flagged,
        report=written,
    )
    return report


def _unkept(what: str, error: Exception) -> Finding:
    """A published batch stays published, and a failure keeps its first cause."""
    message = f"The run's {what} could not be written. Check the disk and the database. {one_line(error)}"
    return Finding("run_unrecorded", Effect.NOTED, message)


def _refusals(error: DataError) -> list[Finding]:
    return error.findings if isinstance(error, Refusal) else [Finding("unreadable_input", Effect.REFUSED, str(error))]


def _is_scheduled() -> bool:
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)
