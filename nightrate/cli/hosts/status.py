"""The command `status`, which shows the last runs, the pending prices and what was held back."""

from collections import Counter
from collections.abc import Sized
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nightrate.cli.shared.console import say, show, show_json, show_table
from nightrate.cli.shared.home import existing_database, home_settings
from nightrate.cli.shared.options import AsJson, command_line
from nightrate.infra.system.runtime import loading_libraries
from nightrate.models.core.wording import count

if TYPE_CHECKING:
    from nightrate.infra.connections.state import PushState
    from nightrate.infra.database.views.overview import Overview

_MOST_PROPERTIES = 60
_MOST_FAILURES = 10
_MOST_CONCERNS = 5
_MOST_LIMITS = 6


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

    limits: dict[str, str] = {}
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
        state, shift, waiting, pushed, stale = Overview(), None, 0, None, None
    next_command = command_line(_next_step(state, pushed))
    if as_json:
        more = {
            "shift": shift,
            "standing": limits,
            "waiting_registrations": waiting,
            "push": pushed and asdict(pushed),
            "stale_prices": stale,
            "next": next_command,
        }
        show_json({**asdict(state), **more})
        return
    _show_runs(state.runs)
    _show_pending(state)
    if state.held_back:
        show("\nHeld back, with no new prices", "bold yellow")
        for finding in state.held_back:
            show(f"  {finding['property_id']}: {finding['message']}")
    _show_move_limits(limits)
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
        _count_the_rest(problems, _MOST_FAILURES)
    show(f"Next: {next_command}", "bold")


def _next_step(state: "Overview", pushed: "PushState | None") -> str:
    """Return the command to suggest next: approve, push, export or run."""
    if state.pending:
        return f"approve --all --batch {state.batch_id}"
    if pushed:
        return "push" if pushed.waiting or pushed.failed else "run INBOX"
    return "export --out prices.csv" if state.in_force else "run INBOX"


def _show_runs(runs: list[dict[str, Any]]) -> None:
    """Print each pricing run's id, start time, outcome and message, and the path of the first one's data report."""
    show("Last runs" if runs else "No run yet.", "bold")
    for run in runs:
        outcome = run["outcome"] or "not finished"
        show(f"  {run['run_id']}  {run['started_at']:%Y-%m-%d %H:%M} UTC  as of {run['as_of']}  {outcome}")
        for line in (run["message"] or "").splitlines():
            show(f"     {line}", "dim")
    if runs and runs[0]["report"]:
        show(f"  Data report: {Path(runs[0]['report'])}")


def _show_concerns(concerns: list[dict[str, Any]]) -> None:
    """Print the first few properties that need a look, each with its evidence and suggested action."""
    if concerns:
        show("\nNeed a look", "bold yellow")
    for one in concerns[:_MOST_CONCERNS]:
        show(f"  {one['property_id']}: {one['heading']}. {one['evidence']}")
        show(f"    {one['action']}. You can preview that on the page Today of nightrate review.", "dim")
    _count_the_rest(concerns, _MOST_CONCERNS)


def _show_move_limits(limits: dict[str, str]) -> None:
    """Print how far prices may move from the host's usual ones, grouping properties with the same limit."""
    if limits:
        show("\nHow far prices may move", "bold")
    for words, number in Counter(limits.values()).most_common(_MOST_LIMITS):
        names = [name for name, own in limits.items() if own == words]
        show(f"  {', '.join(names) if number <= _MOST_LIMITS else f'{number:,} properties'}: {words}")
    _count_the_rest(set(limits.values()), _MOST_LIMITS)


def _show_pending(state: "Overview") -> None:
    """Print a table of the nights that wait for a decision, by property."""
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


def _count_the_rest(entries: Sized, shown: int) -> None:
    """Print "and N more" if a list has more entries than were `shown`."""
    if len(entries) > shown:
        show(f"  and {len(entries) - shown:,} more, which --json lists")
