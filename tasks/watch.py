"""The steps that alert on what no run can report: a night without a run, and prices that nobody decides."""

from contextlib import suppress
from datetime import datetime

from nightrate.infra.alerts.delivery import tell
from nightrate.infra.alerts.news import WATCH
from nightrate.infra.alerts.outbox import UNUSABLE, open_outbox
from nightrate.infra.alerts.overdue import overdue, tell_of_stale_prices
from nightrate.infra.database.engine import NoDatabase, opened_database
from nightrate.infra.settings import Settings
from nightrate.infra.system.faults import DatabaseDown
from nightrate.models.core.findings import Effect, Finding
from nightrate.tasks.runtime.lifecycle import one_line
from nightrate.tasks.runtime.prefect_ui import name_run
from nightrate.tasks.runtime.step import Run, progress, step


def keep_watch(settings: Settings, now: datetime | None = None) -> list[Finding]:
    """Check for a missed nightly run and long-pending prices, alert on any change, and send any undelivered alerts."""
    watched_since = None
    with suppress(*UNUSABLE), open_outbox(settings.home, now) as outbox:
        watched_since = outbox.watched_since()
    try:
        missed = find_missed_night(settings, now, watched_since)
    except Exception as error:
        message = f"The database cannot be read, so no run can publish. Run nightrate doctor. {one_line(error)}"
        findings, outcome, complete = [Finding("database_down", Effect.REFUSED, message)], "database down", False
    else:
        findings, outcome, complete = [missed] if missed else [], "no run" if missed else "all clear", True
    for finding in findings:
        progress.warning("%s", finding.message)
    tell(settings, findings, as_of=settings.today(), outcome=outcome, scope=WATCH, complete=complete, now=now)
    stale = []
    if complete:
        with suppress(NoDatabase), opened_database(settings, create=False) as engine:
            stale = tell_of_stale_prices(engine, settings)
    name_run(f"watch: {'prices are stale' if stale and not findings else outcome}")
    return [*findings, *stale]


def alert_on_stale_prices(run: Run) -> None:
    """Send an alert if prices have long been pending. It is not a finding of the run, since a decision clears it."""
    with suppress(DatabaseDown):  # the batch is published, and the hourly watch looks again
        _alert_on_stale(run)


@step()
def _alert_on_stale(run: Run) -> None:
    """Send an alert, and log a warning, if large price changes have been pending for too long."""
    for finding in tell_of_stale_prices(run.engine, run.settings):
        progress.warning("%s", finding.message)


@step()
def find_missed_night(settings: Settings, now: datetime | None, watched_since: datetime | None) -> Finding | None:
    """Return a finding if a night went by without a run. Its retries outlast a restart of the database."""
    return overdue(settings, now, watched_since)
