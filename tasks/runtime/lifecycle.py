"""Starts and ends a run. However it ends, it leaves a record, a report and at most one alert."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import sqlalchemy as sa
from prefect.context import FlowRunContext

from nightrate.expectations.inputs import InputsRefused
from nightrate.infra.alerts.delivery import open_refusals, tell
from nightrate.infra.alerts.message import Alert, prices_wait, with_failure
from nightrate.infra.alerts.news import NIGHTLY, WATCH
from nightrate.infra.alerts.overdue import gap_before
from nightrate.infra.database.approval.batches import Published
from nightrate.infra.database.engine import open_database, opened_database
from nightrate.infra.database.run_lock import RunLock
from nightrate.infra.database.runs import Outcome, finish_run, left_waiting, record_unstarted, start_run
from nightrate.infra.registry.outage import Outage
from nightrate.infra.reports.quality import write_quality_report
from nightrate.infra.settings import Settings
from nightrate.infra.system.faults import in_plain_words
from nightrate.models.core.errors import DataError, UsageError
from nightrate.models.core.findings import Check, Effect, Finding, Refusal, held_back, no_flagged_rows, worst_first
from nightrate.tasks.runtime.prefect_ui import name_run, show_results
from nightrate.tasks.runtime.step import Run, progress, step

NO_RECORD = 0
_REPORTED = "The alert channels were told of this failure."
# A token can be any part of an address: a chat service's has it in the host's place, a webhook's in the path.
_ADDRESS = re.compile(r"(?<=://)\S+|(?<=url: )/\S+|(?<=\w)\?\w+=\S*")


@dataclass(frozen=True)
class Summary:
    """What a finished nightly run returns: its batch, its size, its findings and its report."""

    as_of: date
    batch: Published
    properties: int
    nights: int
    findings: list[Finding]
    report: Path


@dataclass
class Journal:
    """Collects what the steps have returned, for the run's record, report and alert.

    Only the flow adds to it, so a step that is retried cannot add anything twice.
    """

    as_of: pd.Timestamp
    findings: list[Finding] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    flagged: pd.DataFrame = field(default_factory=no_flagged_rows)
    row_counts: dict[str, int] = field(default_factory=dict)
    outage: Outage = field(default_factory=Outage)

    def note(
        self, findings: Sequence[Finding], checks: Sequence[Check] = (), flagged: pd.DataFrame | None = None
    ) -> None:
        """Add a step's warnings and checks to the run's record, and replace its `flagged` input rows if given."""
        self.findings += findings
        self.checks += checks
        if flagged is not None:
            self.flagged = flagged


@contextmanager
def recorded_run(settings: Settings, as_of: date) -> Iterator[tuple[Run, Journal]]:
    """Take the run lock and start a run. If it is refused or fails, record and report that before raising again."""
    name_run(f"nightly {as_of:%Y-%m-%d}")
    on_wait = partial(progress.warning, "Another run, or upkeep, is at work. Waiting for it to end.")
    with closing(RunLock(settings, on_wait=on_wait)) as lock:
        try:
            take_lock(settings, lock)
            run = record_start(settings, as_of, datetime.now(UTC), lock)
        except Exception as error:
            alert_failure(settings, as_of, error)
            raise
        journal = Journal(run.as_of)
        try:
            journal.note(find_gap(run))
            yield run, journal
        except DataError as error:
            journal.note(_findings_of(error))
            if isinstance(error, InputsRefused):
                journal.note([], error.checks, error.flagged)
            report, _ = _close(run, journal, "refused", str(error))
            progress.warning("Report: %s", report)
            raise
        except Exception as error:
            error.add_note(_REPORTED)
            _close(run, journal, "failed", one_line(error))
            raise
        finally:
            run.engine.dispose()


@contextmanager
def unrecorded_run(settings: Settings, as_of: date) -> Iterator[Run]:
    """Start a run that leaves no record, report or alert."""
    with opened_database(settings) as engine:
        yield Run(NO_RECORD, pd.Timestamp(as_of), settings, engine)


@contextmanager
def on_workers(run: Run, note: Callable[[list[Finding]], None]) -> Iterator[Run]:
    """Yield the run with Dask as its executor, if the settings ask for that. `note` gets a finding if Dask fails."""
    if not (run.settings.workers or run.settings.dask_scheduler):
        yield run
        return
    # Importing Dask takes a second, and most runs have no use for it.
    from nightrate.tasks.runtime.executor import DaskExecutor

    def on_failure(cause: str) -> None:
        message = (
            f"Dask could not be used ({cause}), so this machine did the rest alone. The prices are the same. "
            "Check the scheduler and its workers with nightrate doctor."
        )
        progress.warning("Dask could not be used. Going on without it.")
        note([Finding("dask_down", Effect.NOTED, message)])

    with DaskExecutor(run.settings, on_failure) as executor:
        yield replace(run, executor=executor)


def conclude(run: Run, journal: Journal, batch: Published, prices: pd.DataFrame) -> Summary:
    """Finish a successful run: write its report and record, send its alert, and return its summary."""
    outcome: Outcome
    if batch.repeated:
        outcome, message = "unchanged", f"Nothing new since batch {batch.batch_id}."
    else:
        outcome, message = "published", f"Batch {batch.batch_id}: {batch.offered:,} prices to decide."
    properties = prices["property_id"].nunique()
    priced = {"Properties priced": f"{properties:,}", "Nights priced": f"{len(prices):,}", "Agent": run.settings.agent}
    report, findings = _close(run, journal, outcome, message, batch.batch_id, priced)
    return Summary(run.as_of.date(), batch, properties, len(prices), findings, report)


@contextmanager
def alerting(settings: Settings, as_of: date, flow: str) -> Iterator[list[Finding]]:
    """Yield a list for findings, and send an alert about them after the block, or about its error if it fails.

    It serves the flows that store no record of their runs.
    """
    findings: list[Finding] = []
    name_run(f"{flow} {as_of:%Y-%m-%d}")
    try:
        yield findings
    except DataError as error:
        # The flows share an inbox, so a spoiled file is most likely one that the nightly run has already reported.
        if not {finding.code for finding in _findings_of(error)} & open_refusals(settings, NIGHTLY):
            refusals = [finding for finding in _findings_of(error) if finding.effect is Effect.REFUSED]
            tell(settings, refusals, as_of=as_of, outcome=f"{flow} refused", scope=flow, complete=False)
        raise
    except Exception as error:
        context = FlowRunContext.get()
        is_deployed = context and context.flow_run and context.flow_run.deployment_id
        if is_deployed or not isinstance(error, UsageError):  # at a terminal, the mistake is on the screen
            alert_failure(settings, as_of, error, flow)
        raise
    ending = "done" if not findings else "kept" if flow == "anchors" else "noted"
    tell(settings, findings, as_of=as_of, outcome=f"{flow} {ending}", scope=flow)


def alert_failure(settings: Settings, as_of: date, error: Exception, scope: str = NIGHTLY) -> None:
    """Send the alert for a run that failed without leaving a record."""
    error.add_note(_REPORTED)
    outcome = "failed" if scope == NIGHTLY else f"{scope} failed"
    tell(settings, with_failure([], one_line(error)), as_of=as_of, outcome=outcome, scope=scope, complete=False)


def report_unstarted(settings: Settings, as_of: date, asked_at: datetime, error: Exception) -> None:
    """Record and alert on a nightly run that Prefect did not start, so that `status` and `doctor` show it."""
    if isinstance(error, DataError) or _REPORTED in getattr(error, "__notes__", ()):
        return  # it did start, and has reported this itself
    with suppress(Exception), unrecorded_run(settings, as_of) as run:  # the alert must go out all the same
        record_unstarted(run.engine, as_of, asked_at, one_line(error))
    alert_failure(settings, as_of, error)


def one_line(error: Exception) -> str:
    """Return the error's type and first line, with only the scheme of any address in it."""
    error = in_plain_words(error) or error
    first = str(error).strip().partition("\n")[0] or "no message"
    return f"{type(error).__name__}: {_ADDRESS.sub('…', first)}"


@step()
def take_lock(settings: Settings, lock: RunLock) -> None:
    """Wait for the lock that allows one run at a time. People can still decide meanwhile."""
    lock.take()


@step()
def record_start(settings: Settings, as_of: date, started_at: datetime, lock: RunLock) -> Run:
    """Open the database, and add this run to the table `runs`."""
    engine = open_database(settings)
    try:
        return Run(start_run(engine, as_of, started_at), pd.Timestamp(as_of), settings, engine, lock)
    except BaseException:
        engine.dispose()
        raise


@step()
def record_end(run: Run, **ending: Any) -> None:
    """Store how the run ended. The keywords are those of `finish_run`."""
    finish_run(run.engine, run.run_id, as_of=run.as_of.date(), **ending)


@step()
def find_gap(run: Run) -> list[Finding]:
    """Return a finding if nightly runs were missed before this one, unless an alert about that is already open."""
    gap = gap_before(run.settings, run.engine)
    return [gap] if gap and not open_refusals(run.settings, WATCH) else []


def _close(
    run: Run,
    journal: Journal,
    outcome: Outcome,
    message: str,
    batch_id: int | None = None,
    priced: Mapping[str, str] = {},
) -> tuple[Path, list[Finding]]:
    """Write a run's quality report and database record, send its alert, and return the report's path and findings.

    The alert is sent even if the disk or the database has failed.
    """
    run = replace(run, as_of=journal.as_of)  # the properties' time zones may have moved it
    report = run.settings.reports / f"quality-{run.as_of:%Y-%m-%d}-run-{run.run_id}.html"
    findings = worst_first(journal.findings + journal.outage.findings(run.settings.home))
    failure = message if outcome == "failed" else None
    written, unwritten = None, []
    try:
        write_quality_report(
            report,
            as_of=run.as_of,
            outcome=outcome,
            findings=findings,
            flagged=journal.flagged,
            row_counts=journal.row_counts,
            checks=journal.checks,
            failure=failure,
        )
        written = report
    except Exception as error:
        unwritten.append(_not_written("report", error))
    try:
        rows = {"findings": findings + unwritten, "set_aside": journal.flagged}
        record_end(run, outcome=outcome, message=message, report=written and str(written), batch_id=batch_id, **rows)
    except Exception as error:
        unwritten.append(_not_written("record", error))
    tell(
        run.settings,
        with_failure(findings + unwritten, failure),
        as_of=run.as_of,
        outcome=outcome,
        complete=batch_id is not None,
        flagged=journal.flagged,
        report=written,
        morning_message=_morning_message(run) if batch_id is not None else None,
    )
    findings = worst_first(findings + unwritten)
    facts = {
        "Result": message,
        **priced,
        "Properties held back": f"{len(held_back(findings)):,}",
        "Rows read": ", ".join(f"{rows:,} {name}" for name, rows in journal.row_counts.items() if rows) or "none",
        "Report": report.name if written else "none",
    }
    ending = f"batch {batch_id}" if outcome == "published" else outcome
    show_results(f"nightly {run.as_of:%Y-%m-%d}: {ending}", facts, findings)
    return report, findings


def _morning_message(run: Run) -> Alert | None:
    """Return the message that says how many prices are pending, if the settings ask for one."""
    if run.settings.morning_message:
        with suppress(sa.exc.SQLAlchemyError):  # the run's own alert tells of a database that is away
            nights, properties = left_waiting(run.engine, run.as_of.date())
            return prices_wait(run.as_of.date(), nights, properties, run.settings.page_url) if nights else None
    return None


def _not_written(what: str, error: Exception) -> Finding:
    """Return the finding for a report or record that could not be written. It does not change the run's outcome."""
    message = f"The run's {what} could not be written. Check the disk and the database. {one_line(error)}"
    return Finding("run_unrecorded", Effect.NOTED, message)


def _findings_of(error: DataError) -> list[Finding]:
    """Return the findings attached to an error about rejected input data, or make one from its message."""
    return error.findings if isinstance(error, Refusal) else [Finding("unreadable_input", Effect.REFUSED, str(error))]
