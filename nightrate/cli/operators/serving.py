"""Runs the loop of `schedule`, and sends the alerts that a killed run cannot send for itself."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import datetime
from zoneinfo import ZoneInfo

import httpx
from prefect.client.schemas.objects import State
from prefect.settings import get_current_settings, temporary_settings

from nightrate.cli.shared.console import say
from nightrate.cli.shared.options import common
from nightrate.infra.servers.addresses import without_secrets
from nightrate.infra.servers.dispatcher import Dispatcher
from nightrate.infra.servers.jobs import NIGHTLY, PUSH, Job
from nightrate.infra.servers.prefect_server import state_folder
from nightrate.infra.servers.supervision import Contact, OwnServer
from nightrate.infra.servers.timetable import Timetable
from nightrate.infra.settings import Settings, load_settings
from nightrate.models.core.errors import UsageError

_TICK_SECONDS = 0.25


def serve(
    stack: ExitStack, timetable: Timetable, settings: Settings, server: OwnServer | None, sleep: Callable[[float], None]
) -> None:
    """Start each scheduled run when it is due, and keep Prefect's server alive, until stopped."""

    def tell(event: str) -> None:
        """Print a scheduler event with the local time, and without any secret in its addresses."""
        with suppress(OSError):  # the terminal may be gone
            say(f"{datetime.now(ZoneInfo(settings.timezone)):%Y-%m-%d %H:%M:%S}  {without_secrets(event)}")

    def on_ending(job: Job, ending: State) -> None:
        """Alert on a run that could not report its own failure, and queue a push after a successful nightly run."""
        alert_if_unreported(settings, job, ending)
        if job.name == NIGHTLY and ending.is_completed() and settings.pushing:  # for the prices that a rule approved
            with suppress(httpx.HTTPError):  # then they go with the next push
                timetable.request_run(PUSH)

    # The loop asks again by itself, and must stay free to see that the server has died.
    stack.enter_context(temporary_settings({"client.max_retries": 0}))
    dispatcher = Dispatcher(
        timetable,
        longest_hours=settings.overdue_hours,
        log=None if common.verbose else state_folder(settings.home) / "runs.log",
        tell=tell,
        on_ending=on_ending,
    )
    stack.callback(dispatcher.stop)
    contact, next_turn, answered, restarted = Contact(tell), 0.0, True, False
    try:
        while True:
            if server and server.restart_if_stopped(tell):
                restarted = True
            if time.monotonic() >= next_turn or (answered and dispatcher.has_ended_run):
                try:
                    if restarted:
                        timetable.register_lost()
                    dispatcher.turn()
                    answered, restarted = True, False
                except httpx.HTTPError:
                    answered = False
                    if server and not restarted:
                        server.stop_if_damaged()
                contact.made() if answered else contact.lost()
                next_turn = time.monotonic() + get_current_settings().runner.poll_frequency
            sleep(_TICK_SECONDS)
    except Exception as error:
        # The watch ends with the schedule, so nothing else would tell of the nights to come.
        _send_failure_alert(settings, RuntimeError(f"nightrate schedule has ended. {error}"), NIGHTLY)
        raise


def alert_if_unreported(settings: Settings, job: Job, ending: State) -> None:
    """Alert on a run that could not do so itself, because it was killed or its settings had become invalid."""
    if ending.is_crashed():
        _send_failure_alert(settings, RuntimeError(f"The {job.name} run crashed. {ending.message}"), job.name)
    elif ending.is_failed():
        try:
            load_settings(settings.home)
        except UsageError as error:
            _send_failure_alert(settings, error, job.name)


def _send_failure_alert(settings: Settings, error: Exception, scope: str) -> None:
    """Send an alert, dated today, that the flow named `scope` failed with this error."""
    # Imported late, because pandas and SciPy would double the idle schedule's memory.
    from nightrate.tasks.runtime.lifecycle import alert_failure

    alert_failure(settings, settings.today(), error, scope)
