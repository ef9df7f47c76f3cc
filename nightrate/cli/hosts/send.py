"""The commands that hand the prices in force on: `export` to a file, and `push` to the channel managers."""

import codecs
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from nightrate.cli.shared.console import ExitStatus, say, show
from nightrate.cli.shared.home import check_properties, existing_database, home_settings, running_flow
from nightrate.cli.shared.options import First, Last, Properties, command_line, decider, selected
from nightrate.infra.system.atomic import replacing
from nightrate.infra.system.runtime import loading_libraries
from nightrate.models.core.errors import UsageError
from nightrate.models.core.wording import count, first_few

if TYPE_CHECKING:
    import pandas as pd
    from sqlalchemy import Engine

    from nightrate.flows.push import PushSummary
    from nightrate.infra.connections.outbound.push import Planned
    from nightrate.infra.database.approval.selection import Selection
    from nightrate.infra.settings import Settings

_FAILURES_SHOWN, _NAMES_SHOWN = 20, 3


def export(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    kind: Annotated[
        Literal["csv", "xlsx", "json"] | None,
        typer.Option("--format", case_sensitive=False, help="Default: the extension of --out, else csv."),
    ] = None,
    properties: Properties = None,
    first: First = None,
    last: Last = None,
    since: Annotated[
        int | None, typer.Option(min=0, metavar="EXPORT_ID", help="Only what changed since that export.")
    ] = None,
    pending: Annotated[bool, typer.Option("--pending", help="Write pending prices as a sheet for `decide`.")] = False,
    stays: Annotated[
        list[int] | None,
        typer.Option("--nights", min=1, max=365, metavar="N", help="Add the total for a stay this long. Repeatable."),
    ] = None,
    channel: Annotated[
        str | None, typer.Option("--for", metavar="NAME", help="Add the mark-up of exports.NAME in the settings.")
    ] = None,
) -> None:
    """Write the prices in force as CSV, xlsx or JSON. Nothing is exported without a decision."""
    from nightrate.infra.exports.decision_sheet import pending_sheet
    from nightrate.infra.exports.formats import as_csv, as_json, as_xlsx

    out = None if str(out) == "-" else out
    named = kind or (out.suffix.lower().removeprefix(".") if out else "")
    if named in ("xls", "xlsm", "ods", "parquet"):
        raise UsageError(f"Cannot write .{named} files. End --out with .csv, .xlsx or .json.")
    kind = "xlsx" if named == "xlsx" else "json" if named == "json" else "csv"
    if pending and (since is not None or kind == "json"):
        raise UsageError("--pending writes a whole sheet, as CSV or xlsx. Leave out --since and JSON.")
    if stays and (pending or since is not None):
        raise UsageError("--nights needs every price in force. Leave out --pending and --since.")
    if pending and channel is not None:
        raise UsageError("Decisions are about your own prices, without a mark-up. Leave out --for.")
    if kind == "xlsx" and out is None and sys.stdout.isatty():
        raise UsageError("A workbook needs a file. Add --out prices.xlsx.")
    selection = selected(properties, first, last)
    if pending:
        with existing_database() as engine:
            table, export_id = pending_sheet(engine, selection), 0
    else:
        table, export_id = _prices_to_export(selection, since, sorted(set(stays or ())), channel)
    if kind == "xlsx":
        content = as_xlsx(table, "Pending" if pending else "Prices")
    else:
        content = as_json(table, export_id) if kind == "json" else as_csv(table)
    if out is None:
        sys.stdout.buffer.write(content)
        sys.stdout.flush()
    else:
        # Without the mark, Excel takes the sheet for a legacy code page and garbles names.
        _write_whole(out, codecs.BOM_UTF8 + content if pending and kind == "csv" else content)
        say(f"Wrote {count(len(table), 'pending price' if pending else 'price')} to {out}")
    if pending:
        next_command = command_line(f"decide {shlex.quote(str(out or 'FILE'))}")
        say(f"Write approve or reject under decision, or your own price under price. Then: {next_command}")
    elif table.empty and since is None:
        say(f"No price is in force for these nights. See what waits for a decision: {command_line('status')}")
    else:
        say(f"Export id: {export_id}. For only what changes after it, add --since {export_id}")


def _prices_to_export(
    selection: "Selection", since: int | None, stays: list[int], channel: str | None
) -> tuple["pd.DataFrame", int]:
    """Return the selected prices in force, with a channel's mark-up and totals for `stays`, and the export's id."""
    from nightrate.infra.exports.prices import bounds_warning, export_rows, extended_for_stays, with_totals
    from nightrate.models.rules.rounding import marked_up

    settings = home_settings()
    if channel is not None and channel not in settings.exports:
        others = f", or choose from {', '.join(settings.exports)}" if settings.exports else ""
        raise UsageError(f"nightrate.toml has no [exports.{channel}]. Add it, with markup and files{others}.")
    with existing_database() as engine:
        prices, export_id = export_rows(engine, extended_for_stays(selection, stays), since)
        if warning := bounds_warning(engine, prices):
            say(warning, "yellow")
    if channel is not None:
        prices["price"] = marked_up(prices["price"], prices["currency"], settings.exports[channel].markup)
    return with_totals(prices, selection, stays, settings), export_id


def _write_whole(out: Path, content: bytes) -> None:
    """Write the export in one step, so that whoever picks the file up never reads a part of it."""
    try:
        if out.exists() and not out.is_file():  # a pipe or a device must not be replaced
            out.write_bytes(content)
        else:
            with replacing(out.resolve()) as draft:
                draft.write_bytes(content)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
        raise UsageError(f"Cannot write {out}: {error.strerror}. Choose another --out.") from None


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
            from nightrate.infra.connections.outbound import clearing

            with existing_database() as engine:
                _require_connected(engine, settings, properties or [], dry_run)
                if confirm_home and not clearing.confirm_home(engine, settings):
                    say("This home needed no confirming.")
                if resume and not clearing.resume(engine, settings, settings.pushing):
                    say("No push was stopped.")
                if keep and not clearing.keep(engine, settings, properties or [], keep, decider(None)):
                    say("No conflict has been reported, so --keep settles none.")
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


def _require_connected(engine: "Engine", settings: "Settings", chosen: list[str], dry_run: bool) -> None:
    """Raise a UsageError unless the chosen properties belong to a connection that may push them."""
    from nightrate.infra.connections.outbound.ledger import mapped_properties

    check_properties(engine, chosen)
    names = settings.connections if dry_run else settings.pushing
    held = {one.property_id for name in names for one in mapped_properties(engine, settings, name)}
    if (lacking := sorted(set(chosen) - held)) or not held:
        who = f"{first_few(lacking, _NAMES_SHOWN)} {'are' if len(lacking) > 1 else 'is'} not"
        raise UsageError(
            f"{who if lacking else 'No property is'} in the connection {' or '.join(names)}. Fill in connection and "
            "remote_id in properties, as nightrate init shows them, and run again."
        )
    if not dry_run:
        live = {one.property_id for name in names for one in mapped_properties(engine, settings, name, pushed=True)}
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
