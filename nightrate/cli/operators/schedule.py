"""The command `schedule`, which runs every flow at its set time on this machine."""

import os
import socket
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from hashlib import sha256
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from nightrate.cli.shared.console import say, show
from nightrate.cli.shared.home import home_settings
from nightrate.cli.shared.long_running import loopback_listener, until_stopped
from nightrate.cli.shared.options import Inbox, command_line, common
from nightrate.infra.servers.addresses import wait_until_healthy, without_secrets
from nightrate.infra.system.runtime import prepare_libraries
from nightrate.models.core.errors import UsageError

if TYPE_CHECKING:
    from nightrate.infra.servers.jobs import Job
    from nightrate.infra.servers.supervision import OwnServer
    from nightrate.infra.servers.timetable import Timetable
    from nightrate.infra.settings import Settings

PREFECT_PORT = 4200
_ANSWER_SECONDS = 20


def schedule(
    inbox: Inbox,
    cron: Annotated[
        str | None, typer.Option(metavar="LINE", help="When to price, in place of the setting run_at.")
    ] = None,
    now: Annotated[bool, typer.Option("--now", help="Also price once as soon as it has started.")] = False,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Dask processes for each run.")] = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="N", help=f"Of Prefect's UI. Default: {PREFECT_PORT}, or a free one."),
    ] = None,
) -> None:
    """Price INBOX every night, with the monthly anchors, a weekly backtest and an hourly watch, until stopped."""
    with until_stopped() as (stack, sleep):
        from nightrate.infra.servers.jobs import NIGHTLY, scheduled_jobs
        from nightrate.infra.servers.prefect_server import announce, named_server, sole_schedule, use_local_server
        from nightrate.infra.servers.supervision import OwnServer

        settings = home_settings(workers=workers)
        if not inbox.is_dir():
            raise UsageError(f"The inbox {inbox} is not a folder. Name the one that holds your reservations.")
        if workers is not None:
            os.environ["NIGHTRATE_WORKERS"] = str(workers)
        prepare_libraries(settings.home, verbose=common.verbose)
        stack.enter_context(sole_schedule(settings.home))
        server = None
        if not named_server():
            listener = stack.enter_context(loopback_listener(port, PREFECT_PORT))
            server = OwnServer(settings.home, listener, common.verbose)
            stack.callback(server.stop)
            say("Starting Prefect…", "dim")
            use_local_server(server.url)
            announce(settings.home, server.url)
        elif port is not None:
            raise UsageError("--port is for a server of its own, but PREFECT_API_URL names one. Leave one of them out.")
        # Not resolved: the inbox may be a link that is moved to each night's export.
        jobs = scheduled_jobs(settings, inbox.absolute(), cron)
        timetable = _register_jobs(stack, settings, jobs, server)
        if now:
            timetable.request_run(NIGHTLY)

        from nightrate.cli.operators.serving import serve  # it imports Prefect, which must know its server by then

        serve(stack, timetable, settings, server, sleep)
    with suppress(OSError):
        say("Stopped.")


def _register_jobs(
    stack: ExitStack, settings: "Settings", jobs: Sequence["Job"], server: "OwnServer | None"
) -> "Timetable":
    """Register the scheduled flows as deployments on Prefect's server, and print when each runs next."""
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import get_current_settings, temporary_settings

    from nightrate.infra.servers.timetable import Timetable, cron_schedule

    cron_schedule(jobs[0].cron, settings.timezone)  # before the wait
    if server:
        wait_until_healthy(server.url, server.require_alive)
    stack.enter_context(temporary_settings({"api.request_timeout": _ANSWER_SECONDS}))
    place = sha256(os.fsencode(f"{socket.gethostname()}:{settings.home}")).hexdigest()[:8]
    client, label = get_client(sync_client=True), "" if server else f"schedule-{place}"
    try:
        timetable = Timetable(stack.enter_context(client), jobs, settings.timezone, label)
    except (httpx.HTTPError, RuntimeError, ValueError) as error:
        cause = f"status {error.response.status_code}" if isinstance(error, httpx.HTTPStatusError) else "no answer"
        cure = "" if server else ". Start it and check PREFECT_API_URL, which ends in /api, or unset that variable"
        raise RuntimeError(f"Prefect's server at {without_secrets(str(client.api_url))} gave {cause}{cure}") from error

    coming = [timetable.next_time(job) for job in jobs]
    show(f"The schedule, in {settings.timezone} time:", "bold")
    for job, moment in zip(jobs, coming, strict=True):
        local = moment and moment.astimezone(ZoneInfo(settings.timezone))
        show(f"  {job.name:<9} {job.when}; " + (f"next {local:%a %Y-%m-%d %H:%M}" if local else "no run is planned"))
    show(f"Prefect's UI: {without_secrets(get_current_settings().ui_url or '')}")
    show(f"To decide on the prices: {command_line('review')}")
    if not settings.alert_urls:
        say("Nobody will hear of a failed night, because the setting alert_urls is empty.", "yellow")
    say("Ctrl+C stops the schedule.")
    return timetable
