"""The watch notices a night without a run, which no run can report, and prices that nobody decides."""

from contextlib import suppress
from datetime import datetime
from typing import Literal

from nightrate.infra.alerts.delivery import tell
from nightrate.infra.alerts.news import WATCH
from nightrate.infra.alerts.outbox import UNUSABLE, open_outbox
from nightrate.infra.alerts.overdue import overdue
from nightrate.infra.alerts.stale_prices import tell_of_stale_prices
from nightrate.infra.database.engine import NoDatabase, open_database
from nightrate.infra.settings import Settings
from nightrate.infra.system.faults import DatabaseDown
from nightrate.models.core.findings import Effect, Finding
from nightrate.tasks.runtime.lifecycle import one_line
from nightrate.tasks.runtime.prefect_ui import name_run
from nightrate.tasks.runtime.step import Run, progress, step

Verdict = Literal["no run", "database down", "all clear"]


def keep_watch(settings: Settings, now: datetime | None = None) -> list[Finding]:
    """Alert of what is wrong or has cleared, and deliver the alerts that wait."""
    outcome: Verdict
    watched_since = None
    with suppress(*UNUSABLE), open_outbox(settings.home, now) as outbox:
        watched_since = outbox.watched_since()
    try:
        missed = look_for_a_run(settings, now, watched_since)
    except Exception as error:
        message = f"The database cannot be read, so no run can publish. Run nightrate doctor. {one_line(error)}"
        findings, outcome, complete = [Finding("database_down", Effect.REFUSED, message)], "database down", False
    else:
        findings, outcome, complete = [missed] if missed else [], "no run" if missed else "all clear", True
    for finding in findings:
        progress.warning("%s", finding.message)
    tell(settings, findings, as_of=settings.today(), outcome=outcome, scope=WATCH, complete=complete, now=now)
    stale = _stale_prices(settings) if complete else []
    name_run(f"watch: {'prices are stale' if stale and not findings else outcome}")
    return [*findings, *stale]


def look_for_stale_prices(run: Run) -> None:
    """Alert of prices that nobody decides. They are no finding of the run, since a decision clears them at once."""
    with suppress(DatabaseDown):  # the batch is out, and the hourly watch looks again
        tell_of_stale(run)


@step()
def tell_of_stale(run: Run) -> None:
    for finding in tell_of_stale_prices(run.engine, run.settings):
        progress.warning("%s", finding.message)


def _stale_prices(settings: Settings) -> list[Finding]:
    try:
        engine = open_database(settings, create=False)
    except NoDatabase:
        return []
    try:
        return tell_of_stale_prices(engine, settings)
    finally:
        engine.dispose()


@step()
def look_for_a_run(settings: Settings, now: datetime | None, watched_since: datetime | None) -> Finding | None:
    """Report a missed night. As a step, it waits for a database that is only restarting, and wakes nobody."""
    return overdue(settings, now, watched_since)
