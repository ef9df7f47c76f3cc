"""The commands `run` and `demo`, which start the nightly flow, and `status`, which shows what the runs left."""

from collections import Counter
from collections.abc import Sized
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, date, datetime
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.shared.console import ExitStatus, say, show, show_json, show_table
from nightrate.cli.shared.home import existing_database, home_settings, running_flow
from nightrate.cli.shared.options import Agent, AsJson, AsOf, Inbox, command_line, date_option, morning
from nightrate.infra.system.runtime import loading_libraries
from nightrate.models.core.wording import count

if TYPE_CHECKING:
    from nightrate.infra.database.views.overview import Overview
    from nightrate.tasks.runtime.lifecycle import Summary

FINDINGS_SHOWN = 12
_MOST_PROPERTIES = 60
_MOST_FAILURES = 10
_MOST_CONCERNS = 5
_MOST_LIMITS = 6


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
            from nightrate.infra.registry import location, tracking
            from nightrate.tasks.runtime.lifecycle import report_unstarted

            as_of = as_of and morning(as_of, settings)
            if server_is_starting:  # on another core, so load what later steps need meanwhile
                import_module("nightrate.infra.reports.calibration_plots")
                if not location.configured_uri():
                    with suppress(Exception):  # the step that needs the store meets the same fault, and reports it
                        tracking.connect(settings)
        asked_at = datetime.now(UTC)
        try:
            summary = nightly(inbox.resolve(), settings.home, as_of, horizon, agent, workers)
        except Exception as error:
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


def status(as_json: AsJson = False) -> None:
    """Show the last runs, what waits for a decision, and what was held back."""
    with loading_libraries():
        from nightrate.infra.alerts.overdue import stale_prices
        from nightrate.infra.connections.state import push_state
        from nightrate.infra.database.engine import NoDatabase
        from nightrate.infra.database.outlook import read_move_limits
        from nightrate.infra.database.views.history import gate_shift
        from nightrate.infra.database.views.overview import Overview, overview
        from nightrate.infra.registry.spool import waiting_registrations

    try:
        with existing_database() as engine:
            state, shift = overview(engine), gate_shift(engine)
            settings, limits = home_settings(), read_move_limits(engine)
            waiting, pushed = waiting_registrations(settings, engine), push_state(engine, settings)
            stale = found.message if (found := stale_prices(engine, settings)) else None
    except NoDatabase as error:
        say(error)
        if not as_json:
            return
        state, shift, limits, waiting, pushed, stale = Overview(), None, {}, 0, None, None
    if state.pending:
        next_step = f"approve --all --batch {state.batch_id}"
    elif pushed:
        next_step = "push" if pushed.waiting or pushed.failed else "run INBOX"
    else:
        next_step = "export --out prices.csv" if state.in_force else "run INBOX"
    if as_json:
        more = {"shift": shift, "standing": limits, "waiting_registrations": waiting, "push": pushed and asdict(pushed)}
        show_json({**asdict(state), **more, "stale_prices": stale, "next": command_line(next_step)})
        return
    _show_runs_and_pending(state)
    _show_properties_to_watch(state, limits, [stale, shift])
    if waiting:
        show(f"\nNot yet in MLflow: {count(waiting, 'model')}. The next run registers what waits.", "yellow")
    show(f"\nPrices in force: {count(state.in_force, 'night')}")
    if pushed:
        show(f"Channel manager: {pushed.summary}")
        problems = [*(one.message for one in pushed.blockers), *(one.message for one in pushed.other_failures)]
        for problem in problems[:_MOST_FAILURES]:
            show(f"  {problem}", "yellow")
        _count_the_rest(problems, _MOST_FAILURES)
    show(f"Next: {command_line(next_step)}", "bold")


def _show_runs_and_pending(state: "Overview") -> None:
    """Print the last runs with the latest one's data report, and a table of the pending nights by property."""
    show("Last runs" if state.runs else "No run yet.", "bold")
    for run in state.runs:
        outcome = run["outcome"] or "not finished"
        show(f"  {run['run_id']}  {run['started_at']:%Y-%m-%d %H:%M} UTC  as of {run['as_of']}  {outcome}")
        for line in (run["message"] or "").splitlines():
            show(f"     {line}", "dim")
    if state.runs and state.runs[0]["report"]:
        show(f"  Data report: {Path(state.runs[0]['report'])}")
    if not state.pending:
        show("\nNothing waits for a decision.", "bold")
        return
    show(f"\nPending: {count(state.pending, 'night')}, up to batch {state.batch_id}", "bold")
    rows = []
    for row in state.properties[:_MOST_PROPERTIES]:
        prices = f"{row['lowest']:,.2f} to {row['highest']:,.2f} {row['currency']}"
        rows.append([row["property_id"], row["pending"], row["first_night"], row["last_night"], prices])
    show_table(["Property", "Nights", "From", "To", "Prices"], rows, figures=True)
    _count_the_rest(state.properties, _MOST_PROPERTIES)


def _show_properties_to_watch(state: "Overview", limits: dict[str, str], warnings: list[str | None]) -> None:
    """Print the properties that are held back, how far prices may move, the warnings, and what needs a look."""
    if state.held_back:
        show("\nHeld back, with no new prices", "bold yellow")
    for finding in state.held_back:
        show(f"  {finding['property_id']}: {finding['message']}")
    if limits:
        show("\nHow far prices may move", "bold")
    for words, number in Counter(limits.values()).most_common(_MOST_LIMITS):
        names = [name for name, own in limits.items() if own == words]
        show(f"  {', '.join(names) if number <= _MOST_LIMITS else f'{number:,} properties'}: {words}")
    _count_the_rest(set(limits.values()), _MOST_LIMITS)
    for warning in filter(None, warnings):
        show(f"\n{warning}", "yellow")
    if state.need_a_look:
        show("\nNeed a look", "bold yellow")
    for one in state.need_a_look[:_MOST_CONCERNS]:
        show(f"  {one['property_id']}: {one['heading']}. {one['evidence']}")
        show(f"    {one['action']}. You can preview that on the page Today of nightrate review.", "dim")
    _count_the_rest(state.need_a_look, _MOST_CONCERNS)


def _count_the_rest(entries: Sized, shown: int) -> None:
    """Print "and N more" if a list has more entries than were `shown`."""
    if len(entries) > shown:
        show(f"  and {len(entries) - shown:,} more, which --json lists")
