"""The command `push`, which sends the prices in force to the channel managers."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from nightrate.cli.shared.console import say, show
from nightrate.cli.shared.exits import ExitStatus
from nightrate.cli.shared.home import check_properties, existing_database, home_settings, running_flow
from nightrate.cli.shared.options import Properties, decider
from nightrate.infra.system.runtime import loading_libraries
from nightrate.models.core.errors import UsageError
from nightrate.models.core.wording import count, first_few

if TYPE_CHECKING:
    from nightrate.flows.push import PushSummary
    from nightrate.infra.connections.outbound.push import Planned
    from nightrate.infra.settings import Settings

_FAILURES_SHOWN, _NAMES_SHOWN = 20, 3


def push(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would change, and send nothing.")] = False,
    properties: Properties = None,
    keep: Annotated[
        Literal["ours", "theirs"] | None,
        typer.Option(help="Settle conflicts: ours overwrites the calendar's prices, and theirs keeps them."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Clear a stop, once you have checked the calendar.")] = False,
    confirm_home: Annotated[
        bool, typer.Option("--confirm-home", help="Let a restored or copied home write to the live calendars.")
    ] = False,
    queued: Annotated[bool, typer.Option("--queued", hidden=True)] = False,  # as a decision starts it
) -> None:
    """Write the prices in force to each connection that has push = true, and read them back."""
    from nightrate.infra.connections.push_process import next_in_line

    if dry_run and (keep or resume or confirm_home):
        raise UsageError("A dry run changes nothing, so it takes no --keep, --resume or --confirm-home.")
    settings = home_settings()
    if not (settings.connections if dry_run else settings.pushing):
        missing = "has push = true" if settings.connections else "is set up"
        say(f"Nothing was sent, because no connection {missing} in {settings.file}.", "yellow")
        return
    with ExitStack() as stack:
        with ExitStack() as queue:
            if queued and not queue.enter_context(next_in_line(settings.home)):
                return
            _require_connected(settings, properties or [], dry_run)
            if keep or resume or confirm_home:
                _clear_blockers(settings, properties or [], keep, resume, confirm_home)
            stack.enter_context(running_flow(settings.home))
            with loading_libraries():
                from nightrate.flows.push import push as push_flow
        summary = push_flow(settings.home, dry_run, properties, queued)
    _show_summary(summary, settings, dry_run)
    state = summary.state
    if state.failed or (state.blockers and not dry_run) or any(pushed.obstacles for pushed in summary.pushed):
        raise typer.Exit(ExitStatus.FAILED.value)
    if state.waiting:
        raise typer.Exit(ExitStatus.HELD_BACK.value)


def _clear_blockers(
    settings: "Settings", chosen: list[str], keep: Literal["ours", "theirs"] | None, resume: bool, confirm_home: bool
) -> None:
    """Unblock the sending of prices to channel managers, as the options ask, and say if there was nothing to do.

    `confirm_home` lets this installation send, `resume` restarts a stopped push, and `keep` settles conflicts in favour
    of our prices or the channel manager's.
    """
    from nightrate.infra.connections.outbound import clearing

    with existing_database() as engine:
        if confirm_home and not clearing.confirm_home(engine, settings):
            say("This home needed no confirming.")
        if resume and not clearing.resume(engine, settings, settings.pushing):
            say("No push was stopped.")
        if keep and not clearing.keep(engine, settings, chosen, keep, decider(None)):
            say("No conflict has been reported, so --keep settles none.")


def _require_connected(settings: "Settings", chosen: list[str], dry_run: bool) -> None:
    """Raise a UsageError unless the chosen properties belong to a connection that may push them."""
    from nightrate.infra.connections.outbound.ledger import mapped_properties

    with existing_database() as engine:
        check_properties(engine, chosen)
        names = settings.connections if dry_run else settings.pushing
        held = {prop.property_id for name in names for prop in mapped_properties(engine, settings, name)}
        live = held
        if not dry_run:
            live = {one.property_id for name in names for one in mapped_properties(engine, settings, name, pushed=True)}
    lacking = sorted(set(chosen) - held)
    if lacking or not held:
        who = "No property is"
        if lacking:
            who = f"{first_few(lacking, _NAMES_SHOWN)} {'are' if len(lacking) > 1 else 'is'} not"
        raise UsageError(
            f"{who} in the connection {' or '.join(names)}. Fill in connection and remote_id in properties, "
            "as nightrate init shows them, and run again."
        )
    if left_out := first_few(sorted(set(chosen) - live), _NAMES_SHOWN):
        raise UsageError(f"push_only leaves out {left_out}. Go live on the page, or add the remote_id there.")


def _show_summary(summary: "PushSummary", settings: "Settings", dry_run: bool) -> None:
    """Print what a push sent, or would send, to each channel manager, with its conflicts and failures."""
    reported = {failure.reason for failure in summary.state.failures}
    for pushed in summary.pushed:
        connection = settings.connections[pushed.connection]
        if dry_run and pushed.changes:
            show("\n".join(map(_describe_change, pushed.changes)))
        if dry_run and pushed.conflicts:
            show("\n".join(f"{_describe_change(planned)} (in conflict)" for planned in pushed.conflicts), "yellow")
        nights = count(len(pushed.changes), "night")
        listings = count(len({planned.property_id for planned in pushed.changes}), "property", "properties")
        done = f"{nights} of {listings} {'would change' if dry_run else 'sent'}"
        show(f"{pushed.connection} ({connection.vendor}): {done if pushed.changes else 'nothing to send'}.", "bold")
        for finding in pushed.findings:
            show(finding.message, "yellow")
        for note, property_ids in pushed.notes.items():
            say(f"{first_few(property_ids, _NAMES_SHOWN)}: {note}.", "yellow")
        for reason in [reason for reason in pushed.obstacles if reason not in reported][:_FAILURES_SHOWN]:
            say(f"Not sent for {first_few(pushed.obstacles[reason], _NAMES_SHOWN)}: {reason}.", "red")
        if dry_run and not connection.push:
            say(f"To send them, set push = true under [connections.{pushed.connection}].")
    for blocker in summary.state.blockers:
        say(blocker.message, "red")
    if dry_run:
        say("This was a dry run. Nothing was sent.")
        return
    failures = summary.state.other_failures
    for failure in failures[:_FAILURES_SHOWN]:
        say(f"Failed: {failure.message}", "red")
    if len(failures) > _FAILURES_SHOWN:
        say(f"nightrate status --json lists {count(len(failures) - _FAILURES_SHOWN, 'more failure')}.", "red")
    show(f"{summary.state.summary}.", "bold")
    if summary.state.waiting and not summary.state.blockers:
        say("A night is waiting until the calendar shows its price. Push again in a few minutes.")


def _describe_change(planned: "Planned") -> str:
    """Format one night's change of price and minimum stay as a line, with the old and the new values."""
    was, change, parts = planned.was, planned.change, []
    if change.price or change.removes_price:
        before, after = ("no price" if price is None else f"{price:.12g}" for price in (was.price, change.price))
        parts.append(f"{before} -> {after} {planned.currency if change.price else ''}".rstrip())
    if change.min_stay:
        parts.append(f"minimum stay {was.min_stay or 1} -> {change.min_stay}")
    return f"{planned.property_id}  {change.night}  {', '.join(parts)}"
