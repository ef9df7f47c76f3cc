"""The command `export`, which writes the prices in force, or a sheet of the pending ones."""

import codecs
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, get_args

import typer

from nightrate.cli.shared.console import say
from nightrate.cli.shared.home import existing_database, home_settings
from nightrate.cli.shared.options import First, Last, Properties, command_line, selected
from nightrate.infra.system.atomic import replacing
from nightrate.models.core.errors import UsageError
from nightrate.models.core.wording import count

if TYPE_CHECKING:
    import pandas as pd

    from nightrate.infra.database.approval.selection import Selection


Format = Literal["csv", "xlsx", "json"]


def export(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    kind: Annotated[
        Format | None, typer.Option("--format", case_sensitive=False, help="Default: the extension of --out, else csv.")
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
    kind = kind or _format_of(out)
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


def _format_of(out: Path | None) -> Format:
    """Return the export format for a file's extension, CSV by default, and refuse those that cannot be written."""
    extension = out.suffix.lower().removeprefix(".") if out else ""
    if extension in ("xls", "xlsm", "ods", "parquet"):
        raise UsageError(f"Cannot write .{extension} files. End --out with .csv, .xlsx or .json.")
    return next((known for known in get_args(Format) if known == extension), "csv")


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
