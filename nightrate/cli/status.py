"""`status`: the last runs, what waits for a decision, and what was held back."""

import json
from collections import Counter
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nightrate.cli.shared.console import count, plain, say, show, stdout
from nightrate.cli.shared.options import Home, Verbose, command_line, existing_database

if TYPE_CHECKING:
    from nightrate.infra.connections.state import PushState
    from nightrate.infra.database.views.overview import Overview

_MOST_PROPERTIES = 60
_MOST_FAILURES = 10
_MOST_CONCERNS = 5
_MOST_STANDINGS = 6


def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts and monitors.")] = False,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Show the last runs, what waits for a decision, and what was held back."""
    from nightrate.infra.system.runtime import loading_libraries

    with loading_libraries():
        from nightrate.infra.alerts.stale_prices import stale_prices
        from nightrate.infra.connections.state import push_state
        from nightrate.infra.database.engine import NoDatabase
        from nightrate.infra.database.learned import read_standings
        from nightrate.infra.database.views.history import gate_shift
        from nightrate.infra.database.views.overview import Overview, overview
        from nightrate.infra.registry.spool import waiting_registrations
        from nightrate.infra.settings import load_settings

    standings: dict[str, str] = {}
    try:
        with existing_database(home) as engine:
            state, shift = overview(engine), gate_shift(engine)
            settings, standings = load_settings(home), read_standings(engine)
            waiting, pushed = waiting_registrations(settings, engine), push_state(engine, settings)
            stale = found.message if (found := stale_prices(engine, settings)) else None
    except NoDatabase as error:
        say(error)
        if not as_json:
            return
        state, shift, waiting, pushed, stale = Overview(), None, 0, None, None
    next_command = command_line(_next_step(state, pushed), home)
    if as_json:
        more = {
            "shift": shift,
            "standing": standings,
            "waiting_registrations": waiting,
            "push": pushed and asdict(pushed),
            "stale_prices": stale,
            "next": next_command,
        }
        typer.echo(json.dumps({**asdict(state), **more}, indent=2, default=_iso))
        return
    _show_runs(state.runs)
    _show_pending(state)
    if state.held_back:
        show("\nHeld back, with no new prices", "bold yellow")
        for finding in state.held_back:
            show(f"  {finding['property_id']}: {finding['message']}")
    _show_standings(standings)
    for warning in filter(None, (stale, shift)):
        show(f"\n{warning}", "yellow")
    _show_concerns(state.need_a_look)
    if waiting:
        show(f"\nNot yet in MLflow: {count(waiting, 'model')}. The next run registers what waits.", "yellow")
    show(f"\nPrices in force: {count(state.in_force, 'night')}")
    if pushed:
        show(f"Channel manager: {pushed.summary}")
        problems = [*(one.message for one in pushed.blockers), *(one.message for one in pushed.other_failures)]
        for problem in problems[:_MOST_FAILURES]:
            show(f"  {problem}", "yellow")
        if len(problems) > _MOST_FAILURES:
            show(f"  and {len(problems) - _MOST_FAILURES:,} more, which --json lists")
    show(f"Next: {next_command}", "bold")


def _iso(moment: date) -> str:
    return moment.isoformat()


def _next_step(state: "Overview", pushed: "PushState | None") -> str:
    if state.pending:
        return f"approve --all --batch {state.batch_id}"
    if pushed:
        return "push" if pushed.waiting or pushed.failed else "run INBOX"
    return "export --out prices.csv" if state.in_force else "run INBOX"


def _show_runs(runs: list[dict[str, Any]]) -> None:
    show("Last runs" if runs else "No run yet.", "bold")
    for run in runs:
        outcome = run["outcome"] or "not finished"
        show(f"  {run['run_id']}  {run['started_at']:%Y-%m-%d %H:%M} UTC  as of {run['as_of']}  {outcome}")
        for line in (run["message"] or "").splitlines():
            show(f"     {line}", "dim")
    if runs and runs[0]["report"]:
        show(f"  Data report: {Path(runs[0]['report'])}")


def _show_concerns(concerns: list[dict[str, Any]]) -> None:
    if concerns:
        show("\nNeed a look", "bold yellow")
    for one in concerns[:_MOST_CONCERNS]:
        show(f"  {one['property_id']}: {one['heading']}. {one['evidence']}")
        show(f"    {one['action']}. Today, in nightrate review, has a preview.", "dim")
    if len(concerns) > _MOST_CONCERNS:
        show(f"  and {len(concerns) - _MOST_CONCERNS:,} more, which --json lists")


def _show_standings(standings: dict[str, str]) -> None:
    if standings:
        show("\nHow far prices may move", "bold")
    for words, number in Counter(standings.values()).most_common(_MOST_STANDINGS):
        names = [name for name, own in standings.items() if own == words]
        show(f"  {', '.join(names) if number <= _MOST_STANDINGS else f'{number:,} properties'}: {words}")
    if len(set(standings.values())) > _MOST_STANDINGS:
        show("  --json lists the others")


def _show_pending(state: "Overview") -> None:
    from rich.table import Table

    if not state.pending:
        show("\nNothing waits for a decision.", "bold")
        return
    show(f"\nPending: {count(state.pending, 'night')}, up to batch {state.batch_id}", "bold")
    table = Table(box=None, padding=(0, 0, 0, 2))
    table.add_column("Property", overflow="fold")
    for heading in ("Nights", "From", "To", "Prices"):
        table.add_column(heading, justify="right", no_wrap=True)
    for row in state.properties[:_MOST_PROPERTIES]:
        prices = f"{row['lowest']:,.2f} to {row['highest']:,.2f} {row['currency']}"
        table.add_row(*map(plain, (row["property_id"], row["pending"], row["first_night"], row["last_night"], prices)))
    stdout.print(table)
    if len(state.properties) > _MOST_PROPERTIES:
        show(f"  and {len(state.properties) - _MOST_PROPERTIES:,} more, which --json lists")
