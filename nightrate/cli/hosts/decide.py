"""The commands that decide on prices or take decisions back: approve, reject, override, decide, undo and revert."""

import sys
from collections.abc import Callable
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.shared.console import say, show
from nightrate.cli.shared.home import existing_database, home_settings
from nightrate.cli.shared.options import First, Last, Properties, command_line, date_option, decider, selected
from nightrate.models.core.errors import UsageError
from nightrate.models.core.wording import count

if TYPE_CHECKING:
    import pandas as pd

    from nightrate.infra.database.approval.going_back.preview import Preview
    from nightrate.infra.database.approval.selection import Selection

Everything = Annotated[bool, typer.Option("--all", help="Every pending price.")]
Batch = Annotated[
    int | None,
    typer.Option(min=1, max=2**31 - 1, metavar="N", help="The batch you saw. Refuse if a later one changed it."),
]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who decides. Default: your user name.")]
Reason = Annotated[str | None, typer.Option(metavar="TEXT", help="Why. It is kept with the decision.")]

_EXPORT = "export --out prices.csv"
_MOST_LINES = 20
_DID = {"overridden": "set a price on", "reverted_under_override": "changed the approved price beneath an own price on"}
_STAYS = {"overridden": "approved a new minimum stay on", "rejected": "rejected a new minimum stay on"}
_NOTHING_PENDING = "No pending price matches, so nothing was decided."


def approve(
    everything: Everything = False,
    properties: Properties = None,
    first: First = None,
    last: Last = None,
    batch: Batch = None,
    again: Annotated[
        bool,
        typer.Option("--again", help="Also approve the last price offered for rejected, reverted or cleared nights."),
    ] = False,
    by: By = None,
    reason: Reason = None,
) -> None:
    """Put pending prices in force."""
    from nightrate.infra.alerts.overdue import old_batch
    from nightrate.infra.database.approval.deciding import decisions

    selection = _pending_selection("approve", everything, properties, first, last, batch)
    with existing_database() as engine:
        approval = decisions.approve(engine, selection, by=decider(by), reason=reason, batch_id=batch, again=again)
        age = old_batch(engine, home_settings().today())
    show(f"Approved {count(approval.nights, 'night')}.")
    if age and approval.nights:
        say(f"{age} Run again for today's prices, or take this back with {command_line('undo')}", "yellow")
    for property_id, nights in approval.out_of_bounds.items():
        say(
            f"{property_id}: {count(nights, 'night')} left pending, outside the property's present bounds or currency. "
            "The next run that prices it offers new prices.",
            "yellow",
        )
    if approval.nights:
        _push_and_suggest()
    elif not approval.out_of_bounds:
        say(_NOTHING_PENDING)


def reject(
    everything: Everything = False,
    properties: Properties = None,
    first: First = None,
    last: Last = None,
    batch: Batch = None,
    by: By = None,
    reason: Reason = None,
) -> None:
    """Turn pending prices down, and keep the prices in force."""
    from nightrate.infra.database.approval.deciding import decisions

    selection = _pending_selection("reject", everything, properties, first, last, batch)
    with existing_database() as engine:
        nights = decisions.reject(engine, selection, by=decider(by), reason=reason, batch_id=batch)
    show(f"Rejected {count(nights, 'night')}.")
    if not nights:
        say(_NOTHING_PENDING)


def override(
    properties: Annotated[list[str], typer.Option("--property", metavar="ID", help="Repeat it for several.")],
    first: First = None,
    last: Annotated[date | None, date_option("--to", "The last night, included. Default: the first.")] = None,
    price: Annotated[float | None, typer.Option(metavar="AMOUNT", help="In the property's currency.")] = None,
    min_stay: Annotated[
        int | None, typer.Option(metavar="NIGHTS", help="With the price. Default: what the rules say.")
    ] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Remove overrides; with no dates, all of them.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Confirm a price outside the bounds.")] = False,
    batch: Batch = None,
    by: By = None,
    reason: Reason = None,
) -> None:
    """Set your own price, which later runs leave alone until it is cleared."""
    from nightrate.infra.database.approval.deciding import decisions

    if clear == (price is not None):
        raise UsageError("Give either --price or --clear.")
    if clear and min_stay is not None:
        raise UsageError("--min-stay goes with --price.")
    if not clear and first is None:
        raise UsageError("Give the night with --from, and for several nights also --to.")
    selection = selected(properties, first, last or first)
    with existing_database() as engine:
        if price is None:
            nights = decisions.clear(engine, selection, by=decider(by), reason=reason)
            show(f"Cleared the override on {count(nights, 'night')}.")
        else:
            nights = decisions.override(
                engine, selection, price, by=decider(by), reason=reason, batch_id=batch, force=force, min_stay=min_stay
            )
            show(f"Set your own price on {count(nights, 'night')}.")
    if nights:
        _push_and_suggest()


def decide(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A sheet from `export --pending`, filled in.")],
    force: Annotated[bool, typer.Option("--force", help="Confirm prices outside the bounds.")] = False,
    by: By = None,
    reason: Reason = None,
) -> None:
    """Make the decisions written in a spreadsheet, all or none."""
    from nightrate.infra.exports.decision_sheet import decide_from_sheet

    options = home_settings().read_options
    with existing_database() as engine:
        nights = decide_from_sheet(engine, file, options, by=decider(by), reason=reason, confirmed=force)
    for action, done in (("approve", "Approved"), ("reject", "Rejected"), ("override", "Set your own price on")):
        if action in nights:
            show(f"{done} {count(nights[action], 'night')}.")
    if nights:
        _push_and_suggest()
    else:
        say(f"No row of {file} has a decision or a price, so nothing was decided.")


def _push_and_suggest(next_command: str = _EXPORT) -> None:
    """Start sending decided prices to any channel manager that is set to get them, and print the next command."""
    from nightrate.infra.connections.push_process import follow_decision

    if words := follow_decision(home_settings()):
        say(words)
    say(f"Next: {command_line(next_command)}")


def _pending_selection(
    verb: str, everything: bool, properties: list[str] | None, first: date | None, last: date | None, batch: int | None
) -> "Selection":
    """Return the nights that the options select, or raise a UsageError if none of them was given."""
    if not (everything or properties or first or last):
        example = "--all" + (f" --batch {batch}" if batch else "")
        raise UsageError(f"Say what to {verb}: {example}, or any of --property, --from and --to.")
    return selected(properties, first, last)


def _parse_time(text: str) -> datetime:
    """Parse an option's value as an ISO date and time, or raise `typer.BadParameter`."""
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a time. Write it as 2026-03-01T09:30.") from None


def revert(
    batch: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Go back to before this batch was decided.")
    ] = None,
    before: Annotated[
        datetime | None,
        typer.Option(parser=_parse_time, metavar="TIME", help="Go back to this time, in UTC unless it has an offset."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would change.")] = False,
    by: By = None,
    reason: Reason = None,
) -> None:
    """Take back every approval, of any batch, made since the last batch was first decided. Your overrides stay."""
    from nightrate.infra.database.approval.going_back import revert as reverting

    with existing_database() as engine:
        changes = reverting.preview_revert(engine, batch=batch, before=before)
        _list_changes(changes, tell := show if dry_run else say)
        if before is None and (earlier := reverting.scope_of_revert(engine, batch).of_earlier_batches):
            tell(f"This includes {count(earlier, 'night')} of earlier batches, approved since then.")
        if dry_run:
            show(f"It would revert {count(changes.nights, 'night')}.")
            return
        nights = reverting.revert(engine, by=decider(by), batch=batch, before=before, reason=reason)
    show(f"Reverted {count(nights, 'night')}.")
    if nights:
        _push_and_suggest()
    else:
        say("The approved prices are already as they were then. Go further back with --batch or --before.")


def undo(
    decision: Annotated[
        int | None,
        typer.Argument(min=1, max=2**53, metavar="DECISION", help="Its number. Default: the last that still stands."),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    listing: Annotated[bool, typer.Option("--list", help="Only list the latest decisions and their numbers.")] = False,
    by: By = None,
    reason: Reason = None,
) -> None:
    """Take back one decision. Nights that it approved or rejected wait again."""
    from nightrate.infra.database.approval.going_back import undo as undoing
    from nightrate.infra.database.views.history import recent_decisions

    with existing_database() as engine:
        acts = recent_decisions(engine)
        if listing:
            _list_decisions(acts.head(_MOST_LINES), show)
            return
        act, changes, _ = undoing.preview_undo(engine, decision)
        _list_decisions(acts[acts["decision"] == act.number].head(_MOST_LINES), say)
        _list_changes(changes, say)
        if not yes:
            say(f"Undo decision {act.number}? [y/N]", "bold")
            if sys.stdin is None or sys.stdin.readline().strip().lower() not in ("y", "yes"):
                raise UsageError("Nothing was undone. Answer y, or add --yes.")
        done = undoing.undo(engine, act.number, by=decider(by), reason=reason, seen=changes.seen)
    show(f"Undid decision {act.number} on {count(done.nights, 'night')}.")
    if done.waiting:
        show(f"Waiting for a decision again: {count(done.waiting, 'night')}.")
    if done.kept:
        say(f"Left alone, because a later decision holds them: {count(done.kept, 'night')}.", "yellow")
    _push_and_suggest("status" if done.waiting else _EXPORT)


def _list_decisions(acts: "pd.DataFrame", tell: Callable[[str], None]) -> None:
    """Print, through `tell`, a line for each decision: who did what to which nights, and when."""
    for act in acts.to_dict("records"):
        did = (_STAYS if act["stay_only"] else _DID).get(act["action"], act["action"])
        if act["action"] == "undone":
            did = f"undid decision {act['undoes']} on"
        where = act["property_id"] if act["properties"] == 1 else f"{act['properties']:,} properties"
        tell(
            f"Decision {act['decision']}, {act['when']:%Y-%m-%d %H:%M} UTC: {act['who']} {did} "
            f"{count(act['nights'], 'night')} of {where}, {act['first_night']:%Y-%m-%d} to {act['last_night']:%Y-%m-%d}"
            + (f", which left {act['unpriced']:,} with no price" if act["unpriced"] else "")
            + (f" ({act['undone']:,} undone)" if act["undone"] else "")
        )


def _list_changes(changes: "Preview", tell: Callable[[str], None]) -> None:
    """Print, through `tell`, how many nights an undo or revert would reprice, leave unpriced or leave overridden."""
    effects = {
        "Given another price": changes.repriced,
        "Left with no price in force": changes.unpriced,
        "Keeping your own price, while the approved price beneath it changes": changes.under_own_price,
    }
    for effect, nights in effects.items():
        if nights:
            tell(f"{effect}: {count(nights, 'night')}.")
