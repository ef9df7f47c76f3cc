"""`init` and `read`: the host's files, as Nightrate understands them."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.shared.console import count, say, show
from nightrate.cli.shared.options import Home, Inbox, Verbose, command_line
from nightrate.models.core.errors import DataError, UsageError

if TYPE_CHECKING:
    import pandas as pd

    from nightrate.infra.readers.inbox import Surveyed
    from nightrate.infra.settings import Settings

LISTINGS_SHOWN = 20


def init(inbox: Inbox, home: Home = None, verbose: Verbose = False) -> None:
    """Say what each file in INBOX is, and draft properties.csv and the settings file. No file is overwritten."""
    from nightrate.infra.drafts import missing_properties, rows_of
    from nightrate.infra.readers.inbox import survey
    from nightrate.infra.settings import load_settings

    settings = load_settings(home)
    files = survey(inbox, settings.read_options)
    for file in files:
        _describe(file)
    missing = missing_properties(files)
    if missing.empty and not rows_of(files, "properties"):
        raise DataError(
            f"The inbox {inbox} holds no reservations that can be read. Put in the exports of your channels, "
            "such as Airbnb's earnings and reservations, and run this again."
        )
    show()
    existing = [file for file in files if file.table == "properties"]
    to_do = _report_missing(missing, inbox, existing[-1], settings) if existing else _draft(missing, inbox)
    _draft_settings(settings)
    if broken := [file.name for file in files if file.problem]:
        to_do.insert(0, f"mend or remove {', '.join(broken)}")
    if not rows_of(files, "reservations") and not (settings.calendar_urls or settings.file_urls or settings.queries):
        to_do.append("add an export of your reservations")
    show()
    command = command_line(f"run {shlex.quote(str(inbox))}", home)
    show(f"Next: {', '.join([*to_do, 'then']) + ' ' if to_do else ''}{command}", "bold")


def _describe(file: "Surveyed") -> None:
    if file.problem:
        show(file.problem if file.problem.startswith(file.name) else f"{file.name}: {file.problem}", "red")
    elif file.rows is None:
        show(f"{file.name}: not recognised, so it is not read.", "yellow")
    else:
        show(f"{file.name}: {file.kind}, {count(len(file.rows), 'row')}.")
    for lack in file.lacks:
        show(f"  {lack}", "yellow")


def _draft(suggested: "pd.DataFrame", inbox: Path) -> list[str]:
    from nightrate.infra.drafts import FILE_NAME, save_new, whole_file

    path = inbox / FILE_NAME
    if not save_new(path, whole_file(suggested)):
        raise DataError(f"{path} exists, but is not a table of properties. Move it away, and run this again.")
    show(f"Wrote {path}, with {count(len(suggested), 'property', 'properties')}:", "bold")
    for row in suggested.head(LISTINGS_SHOWN).itertuples():
        prices = "no prices in the files"
        if row.paid_stays:
            low, high, base = (f"{price:,.10g}" for price in (row.min_price, row.max_price, row.base_price))
            prices = f"{low} to {high} a night, usually {base}, from {count(row.paid_stays, 'paid stay')}"
        currency = f", {row.currency}" if isinstance(row.currency, str) else ""
        show(f"  {row.property_id}: {count(row.rooms, 'unit')}{currency}, {prices}")
    if len(suggested) > LISTINGS_SHOWN:
        show(f"  and {len(suggested) - LISTINGS_SHOWN:,} more")
    if suggested["paid_stays"].any():
        show("The bounds are suggestions from what guests paid. No price goes below min_price or above max_price.")
    _explain_gaps(suggested)
    return [f"confirm rooms, min_price and max_price in {path}"]


def _report_missing(missing: "pd.DataFrame", inbox: Path, existing: "Surveyed", settings: "Settings") -> list[str]:
    from nightrate.infra.drafts import lines_to_add

    path = inbox / existing.name
    if existing.problem or missing.empty:
        show(f"Kept {path} as it is." + ("" if existing.problem else " It has every listing in these files."))
        return []
    show(f"Kept {path} as it is. It lacks {count(len(missing), 'listing')}. Rows to add, under its header:", "bold")
    for line in lines_to_add(missing, path, settings.read_options):
        show(line)
    show("If one is another name of a property that you have, map it with the setting listing_names instead.")
    _explain_gaps(missing)
    return [f"add the rows to {path}"]


def _explain_gaps(suggested: "pd.DataFrame") -> None:
    for column, cause in {
        "min_price": "min_price and max_price are empty for {}, because no file shows what guests paid",
        "currency": "currency is empty for {}, because no file names it",
    }.items():
        if empty := int(suggested[column].isna().sum()):
            which = count(empty, "property", "properties")
            show(f"{cause.format(which)}. A property is held back until you fill that in.", "yellow")


def _draft_settings(settings: "Settings") -> None:
    from nightrate.infra.drafts import save_new, settings_text
    from nightrate.infra.settings import SETTINGS_FILE

    path = settings.home / SETTINGS_FILE
    if save_new(path, settings_text(), private=True):
        show(f"Wrote {path}. Every setting in it is optional.")
    else:
        show(f"Kept {path} as it is.")


WARNINGS_SHOWN = 10


def read(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table, an export or a calendar.")],
    table: Annotated[str, typer.Option(metavar="NAME", help="The table that it holds, such as reservations.")],
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Print FILE as one of the input tables, in CSV. Nothing is stored."""
    from nightrate.infra.readers.inbox import read_alone
    from nightrate.infra.readers.output import to_csv
    from nightrate.infra.readers.reading import lacks_found
    from nightrate.infra.settings import load_settings
    from nightrate.models.core.tables import SOURCE_ROW, TABLES, UNREADABLE

    if table not in TABLES:
        raise UsageError(f"--table is {table!r}. It should be one of {', '.join(TABLES)}.")
    reading = read_alone(file, TABLES[table], load_settings(home).read_options)
    for finding in lacks_found({file.name: reading}):
        say(finding.message, "yellow")
    rows = reading.rows
    unreadable = rows.dropna(subset=UNREADABLE)
    for row, cause in unreadable[[SOURCE_ROW, UNREADABLE]].head(WARNINGS_SHOWN).to_numpy():
        say(f"{file.name}, row {row}: {cause}. It is left empty until you correct it.", "yellow")
    if len(unreadable) > WARNINGS_SHOWN:
        say(f"The same goes for {count(len(unreadable) - WARNINGS_SHOWN, 'more row')}.", "yellow")
    sys.stdout.buffer.write(to_csv(TABLES[table].latest(rows), TABLES[table]).encode())


COMMANDS = (init, read)
