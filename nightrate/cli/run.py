"""`run` and `demo`: the nightly flow from the terminal."""

from contextlib import suppress
from datetime import UTC, date, datetime
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.shared.console import count, running_flow, say, show
from nightrate.cli.shared.exits import ExitStatus
from nightrate.cli.shared.options import VERBOSE, AsOf, Home, Inbox, Verbose, command_line, date_option
from nightrate.models.core.errors import DataError
from nightrate.models.core.findings import Effect, held_back

if TYPE_CHECKING:
    from nightrate.infra.settings import Settings
    from nightrate.tasks.runtime.lifecycle import Summary

FINDINGS_SHOWN = 12


def run(
    ctx: typer.Context,
    inbox: Inbox,
    as_of: Annotated[
        date | None, date_option("--as-of", "Know only what was known that morning. Default: each property's own date.")
    ] = None,
    horizon: Annotated[int | None, typer.Option(metavar="N", help="Nights to price. Default: 365.")] = None,
    agent: Annotated[str | None, typer.Option(metavar="NAME", help="Who chooses the arm.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Dask processes to share the work. Default: threads.")
    ] = None,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Price the portfolio in INBOX, and publish a batch for approval."""
    _run_nightly(inbox, home, ctx.meta[VERBOSE], as_of, horizon, agent, workers)


def demo(ctx: typer.Context, as_of: AsOf = None, home: Home = None, verbose: Verbose = False) -> None:
    """Write a simulated portfolio's inbox, and price it."""
    from nightrate.infra.settings import load_settings
    from nightrate.infra.setup.demo import write_demo_inbox

    settings = load_settings(home)
    as_of = as_of or settings.today()
    inbox = write_demo_inbox(settings, as_of)
    say(f"A simulated portfolio is in {inbox}")
    _run_nightly(inbox, home, ctx.meta[VERBOSE], as_of)


def _run_nightly(
    inbox: Path,
    home: Path | None,
    verbose: bool,
    as_of: date | None,
    horizon: int | None = None,
    agent: str | None = None,
    workers: int | None = None,
) -> None:
    from nightrate.infra.settings import load_settings
    from nightrate.infra.system.runtime import loading_libraries

    settings = load_settings(home, horizon=horizon, agent=agent, workers=workers)
    with running_flow(settings.home, verbose) as server_is_starting:
        with loading_libraries():
            from nightrate.flows.nightly import nightly
            from nightrate.models.core.as_of import morning_of
            from nightrate.tasks.runtime.lifecycle import report_unstarted, was_reported

            as_of = as_of and morning_of(as_of).date()
            if server_is_starting:
                _use_the_wait(settings)
        asked_at = datetime.now(UTC)
        try:
            summary = nightly(inbox.resolve(), settings.home, as_of, horizon, agent, workers)
        except Exception as error:
            if not isinstance(error, DataError) and not was_reported(error):
                report_unstarted(settings, as_of or settings.today(), asked_at, error)  # Prefect's server is down, say
            raise
    _summarise(summary, home)
    if held_back(summary.findings):
        raise typer.Exit(ExitStatus.HELD_BACK.value)


def _use_the_wait(settings: "Settings") -> None:
    """Import and connect what later steps need, while Prefect's server starts on another core."""
    from nightrate.infra.registry import location, tracking

    import_module("nightrate.infra.reports.calibration_plots")
    if not location.configured_uri():
        with suppress(Exception):  # the step that needs the store meets the same fault, and reports it
            tracking.connect(settings)


def _summarise(summary: "Summary", home: Path | None) -> None:
    for finding in summary.findings[:FINDINGS_SHOWN]:
        say(finding.message, "red" if finding.effect is Effect.HELD_BACK else "yellow")
    if len(summary.findings) > FINDINGS_SHOWN:
        say(f"The report has {count(len(summary.findings) - FINDINGS_SHOWN, 'more finding')}.")
    batch, priced = summary.batch, count(summary.properties, "property", "properties")
    say()
    if batch.repeated:
        show(f"Nothing published: batch {batch.batch_id} already holds these inputs, date and settings.", "bold")
    else:
        show(
            f"Batch {batch.batch_id}, as of {summary.as_of}: {count(summary.nights, 'night')} priced for {priced}.",
            "bold",
        )
        show(f"To decide: {count(batch.offered, 'new price')}.")
    if held := held_back(summary.findings):
        show(f"Held back: {count(len(held), 'property', 'properties')}.")
    show(f"Data quality: {summary.report}")
    show(f"Next, open the page to decide: {command_line('review', home)}")
