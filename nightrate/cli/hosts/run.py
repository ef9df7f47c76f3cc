"""The commands `run` and `demo`, which start the nightly flow."""

from contextlib import suppress
from datetime import UTC, date, datetime
from importlib import import_module
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.shared.console import say, show
from nightrate.cli.shared.exits import ExitStatus
from nightrate.cli.shared.home import home_settings, running_flow
from nightrate.cli.shared.options import Agent, AsOf, Inbox, command_line, date_option, morning
from nightrate.infra.system.runtime import loading_libraries
from nightrate.models.core.errors import DataError
from nightrate.models.core.wording import count

if TYPE_CHECKING:
    from nightrate.infra.settings import Settings
    from nightrate.tasks.runtime.lifecycle import Summary

FINDINGS_SHOWN = 12


def run(
    inbox: Inbox,
    as_of: Annotated[
        date | None, date_option("--as-of", "Use only the data known that morning. Default: each property's today.")
    ] = None,
    horizon: Annotated[int | None, typer.Option(metavar="N", help="Nights to price. Default: 365.")] = None,
    agent: Agent = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Dask processes to share the work. Default: threads.")
    ] = None,
) -> None:
    """Price the portfolio in INBOX, and publish a batch for approval."""
    settings = home_settings(horizon=horizon, agent=agent, workers=workers)
    with running_flow(settings.home) as server_is_starting:
        with loading_libraries():
            from nightrate.flows.nightly import nightly
            from nightrate.tasks.runtime.lifecycle import report_unstarted, was_reported

            as_of = as_of and morning(as_of, settings)
            if server_is_starting:
                _preload(settings)
        asked_at = datetime.now(UTC)
        try:
            summary = nightly(inbox.resolve(), settings.home, as_of, horizon, agent, workers)
        except Exception as error:
            if not isinstance(error, DataError) and not was_reported(error):
                report_unstarted(settings, as_of or settings.today(), asked_at, error)  # Prefect's server is down, say
            raise
    _summarise(summary)


def demo(as_of: AsOf = None) -> None:
    """Write a simulated portfolio's inbox, and price it."""
    from nightrate.infra.setup.demo import write_demo_inbox

    settings = home_settings()
    as_of = as_of or settings.today()
    inbox = write_demo_inbox(settings, as_of)
    say(f"A simulated portfolio is in {inbox}")
    run(inbox, as_of)


def _preload(settings: "Settings") -> None:
    """Import and connect what later steps need, while Prefect's server starts on another core."""
    from nightrate.infra.registry import location, tracking

    import_module("nightrate.infra.reports.calibration_plots")
    if not location.configured_uri():
        with suppress(Exception):  # the step that needs the store meets the same fault, and reports it
            tracking.connect(settings)


def _summarise(summary: "Summary") -> None:
    """Print a pricing run's warnings and counts of prices. Exit with status 4 if checks left a property unpriced."""
    from nightrate.models.core.findings import Effect, held_back

    for finding in summary.findings[:FINDINGS_SHOWN]:
        say(finding.message, "red" if finding.effect is Effect.HELD_BACK else "yellow")
    if len(summary.findings) > FINDINGS_SHOWN:
        say(f"The report has {count(len(summary.findings) - FINDINGS_SHOWN, 'more finding')}.")
    batch, nights = summary.batch, count(summary.nights, "night")
    priced = count(summary.properties, "property", "properties")
    say()
    if batch.repeated:
        show(f"Nothing published: batch {batch.batch_id} already holds these inputs, date and settings.", "bold")
    else:
        show(f"Batch {batch.batch_id}, as of {summary.as_of}: {nights} priced for {priced}.", "bold")
        show(f"To decide: {count(batch.offered, 'new price')}.")
    if held := held_back(summary.findings):
        show(f"Held back: {count(len(held), 'property', 'properties')}.")
    show(f"Data quality: {summary.report}")
    show(f"Next, open the page to decide: {command_line('review')}")
    if held:
        raise typer.Exit(ExitStatus.HELD_BACK.value)
