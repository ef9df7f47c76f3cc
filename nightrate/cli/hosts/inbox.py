"""The commands `init` and `read`, which show how the host's files are understood and draft the missing ones."""

import json
import os
import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.shared.console import say, show
from nightrate.cli.shared.home import home_settings
from nightrate.cli.shared.options import Inbox, command_line
from nightrate.models.core.errors import DataError, UsageError
from nightrate.models.core.wording import count

if TYPE_CHECKING:
    import pandas as pd

    from nightrate.infra.readers.inbox import Surveyed
    from nightrate.infra.settings import Settings
    from nightrate.infra.setup.suggestions import Suggestion

LISTINGS_SHOWN = 20
WARNINGS_SHOWN = 10


def init(
    inbox: Inbox,
    country: Annotated[
        str | None, typer.Option(metavar="CODE", help="Where the properties are, such as PT. Default: inferred.")
    ] = None,
    listings: Annotated[
        list[str] | None, typer.Option("--listing", metavar="ID", help="Your own listing in a scrape. Repeat it.")
    ] = None,
) -> None:
    """Say what each file in INBOX is, and draft properties.csv and the settings file. No file is overwritten."""
    from nightrate.infra.readers.inbox import survey
    from nightrate.infra.setup.first_files import NO_RESERVATIONS, save_new, settings_text
    from nightrate.infra.setup.suggestions import rows_of, suggest

    settings, code = home_settings(), _country_code(country) if country else None
    failures = _pull_connections(settings, inbox) if settings.connections else []
    files = survey(inbox, settings.read_options)
    for file in files:
        if file.problem:
            show(file.problem if file.problem.startswith(file.name) else f"{file.name}: {file.problem}", "red")
        elif file.rows is None:
            show(f"{file.name}: not recognised, so it is not read.", "yellow")
        else:
            show(f"{file.name}: {file.kind}, {count(len(file.rows), 'row')}.")
        for lack in file.lacks:
            show(f"  {lack}", "yellow")
    existing = [file for file in files if file.table == "properties"]
    draft = suggest(files, settings, listings or (), code)
    if draft.is_example and not existing and (own := _ask("Your listing's id in the scrape, if it has one")):
        draft = suggest(files, settings, own.replace(",", " ").split(), code)
    if draft.rows.empty and not rows_of(files, "properties"):
        raise DataError(
            " ".join(failures)
            or f"The inbox {inbox} holds no reservations that can be read. Put in the exports of your channels, "
            "such as Airbnb's earnings and reservations, and run this again. With no bookings yet, put in a scrape "
            "of your town, or set up a connection to your channel manager."
        )
    for line in (*failures, *draft.notes):
        show(line, "yellow")
    if len(draft.matches):
        show("Some listings seem to be one home. If so, keep one row for each, and add to listing_names:", "yellow")
    for listing, same_as, reason in draft.matches.head(LISTINGS_SHOWN).itertuples(index=False):
        show("  {} = {}  # {}".format(*(json.dumps(name, ensure_ascii=False) for name in (listing, same_as)), reason))
    show()
    if existing:
        to_do = _show_missing_listings(draft, inbox, existing[-1], settings)
    else:
        to_do = _draft_properties(draft.rows, inbox)
    if save_new(settings.file, settings_text(), private=True):
        show(f"Wrote {settings.file}. Every setting in it is optional.")
    else:
        show(f"Kept {settings.file} as it is.")
    if broken := [file.name for file in files if file.problem]:
        to_do.insert(0, f"mend or remove {', '.join(broken)}")
    fetched = settings.calendar_urls or settings.file_urls or settings.queries or settings.connections
    has_stays = fetched or any(file.table == "reservations" for file in files)
    if not has_stays and save_new(path := inbox / "reservations.csv", NO_RESERVATIONS):
        show(f"Wrote {path}, with no rows. Until there are bookings, prices come from base_price and the market.")
        show("If you do have bookings, put an export of your reservations in the inbox.")
    show()
    command = command_line(f"run {shlex.quote(str(inbox))}")
    show(f"Next: {', '.join([*to_do, 'then']) + ' ' if to_do else ''}{command}", "bold")


def _pull_connections(settings: "Settings", inbox: Path) -> list[str]:
    """Download each channel manager's data, print how much it holds, and return a message for each failure."""
    from nightrate.infra.connections.inbound.copies import load_copy
    from nightrate.infra.connections.inbound.pull import pull_connections

    if not inbox.exists():
        with suppress(OSError):  # the survey then says that it is missing
            inbox.mkdir(parents=True)
    file = settings.file
    if os.name == "posix" and file.is_file() and file.stat().st_mode & 0o077:
        say(f"Other users can read {file}. If it holds a token, run: chmod 600 {shlex.quote(str(file))}", "yellow")
    say("Reading your connections…", "dim")
    failures = [finding.message for finding in pull_connections(settings)]
    for name, connection in settings.connections.items():
        if (copy := load_copy(settings, name)).listings:
            listed, stays = count(len(copy.listings), "listing"), count(len(copy.stays), "reservation")
            show(f"{name}: {connection.vendor}, {listed}, {stays}.")
            if len(lengths := copy.present_rates()["min_stay"].dropna().loc[lambda nights: nights > 1]):
                show(f"  {count(len(lengths), 'night')} there have a minimum stay, which only a rule of yours changes.")
    return failures


def _ask(question: str) -> str:
    """Prompt for an answer, or return an empty one if nobody is at a terminal."""
    if not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()):
        return ""
    try:
        return str(typer.prompt(question, default="", show_default=False)).strip()
    except typer.Abort as stop:
        if isinstance(stop.__context__, EOFError):
            return ""
        raise


def _country_code(country: str) -> str:
    """Return the ISO code for a country's name or code, or raise `UsageError`."""
    from nightrate.models.history.public_holidays import country_code

    if code := country_code(country):
        return code
    raise UsageError(f"{country!r} is not a country. Write its name or code, such as Portugal, PT or DE-BY.")


def _draft_properties(suggested: "pd.DataFrame", inbox: Path) -> list[str]:
    """Ask for a missing country, write properties.csv, print a summary, and return what the host has to do next."""
    from nightrate.infra.setup.first_files import FILE_NAME, save_new, whole_file
    from nightrate.infra.setup.places import located

    while suggested["country"].isna().any() and (answer := _ask("Their country, for its holidays (such as PT)")):
        try:
            suggested = located(suggested.fillna({"country": _country_code(answer)}))
            break
        except UsageError as error:
            say(error, "red")
    path = inbox / FILE_NAME
    if not save_new(path, whole_file(suggested)):
        raise DataError(f"{path} exists, but is not a table of properties. Move it away, and run this again.")
    show(f"Wrote {path}, with {count(len(suggested), 'property', 'properties')}:", "bold")
    for row in suggested.head(LISTINGS_SHOWN).itertuples():
        prices = "no prices in the files"
        if isinstance(row.basis, str):
            low, high, base = (f"{price:,.10g}" for price in (row.min_price, row.max_price, row.base_price))
            prices = f"{low} to {high} a night, usually {base}, from {row.basis}"
        currency = f", {row.currency}" if isinstance(row.currency, str) else ""
        show(f"  {row.property_id}: {count(row.rooms, 'unit')}{currency}, {prices}")
    if len(suggested) > LISTINGS_SHOWN:
        show(f"  and {len(suggested) - LISTINGS_SHOWN:,} more")
    if suggested["basis"].notna().any():
        show("The bounds are suggestions. No price goes below min_price or above max_price.")
    if countries := sorted(suggested["country"].dropna().unique()):
        show(f"The holidays are those of {', '.join(countries)}. If that is wrong, change country in the file.")
    if unknown := int(suggested["country"].isna().sum()):
        which = count(unknown, "property", "properties")
        show(f"country is empty for {which}. Fill it in to price holidays.", "yellow")
    _explain_empty_cells(suggested)
    return [f"confirm rooms, min_price and max_price in {path}"]


def _show_missing_listings(draft: "Suggestion", inbox: Path, existing: "Surveyed", settings: "Settings") -> list[str]:
    """Print the rows and columns that the host's properties file lacks, and return what the host has to do next."""
    from nightrate.infra.setup.first_files import lines_to_add

    path, missing = inbox / existing.name, draft.rows
    if draft.to_map and not existing.problem:
        show(f"To connect them, give these rows of {path} the columns connection and remote_id:", "bold")
        for property_id, (connection, remote_id) in draft.to_map.items():
            show(f"  {property_id}: {connection}, {remote_id}")
    if existing.problem or missing.empty:
        show(f"Kept {path} as it is." + ("" if existing.problem else " It has every listing in these files."))
        return [f"add the columns to {path}"] if draft.to_map and not existing.problem else []
    show(f"Kept {path} as it is. It lacks {count(len(missing), 'listing')}. Rows to add, under its header:", "bold")
    for line in lines_to_add(missing, path, settings.read_options):
        show(line)
    show("If one is another name of a property that you have, map it with the setting listing_names instead.")
    if missing["remote_id"].notna().any():
        show("For a listing of a connection, give your own row its connection and remote_id instead.")
    _explain_empty_cells(missing)
    return [f"add the rows to {path}"]


def _explain_empty_cells(suggested: "pd.DataFrame") -> None:
    """Print a warning for suggested properties that have no price bounds or no currency."""
    for column, cause in {
        "min_price": "min_price and max_price are empty for {}, because no file shows what guests paid",
        "currency": "currency is empty for {}, because no file names it",
    }.items():
        if empty := int(suggested[column].isna().sum()):
            which = count(empty, "property", "properties")
            show(f"{cause.format(which)}. A property is held back until you fill that in.", "yellow")


def read(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table, an export or a calendar.")],
    table: Annotated[str, typer.Option(metavar="NAME", help="The table that it holds, such as reservations.")],
) -> None:
    """Print FILE as one of the input tables, in CSV. Nothing is stored."""
    from nightrate.infra.readers.frames import to_csv
    from nightrate.infra.readers.inbox import read_alone
    from nightrate.infra.readers.reading import lacks_found
    from nightrate.models.core.tables import SOURCE_ROW, TABLES, UNREADABLE

    if table not in TABLES:
        raise UsageError(f"--table is {table!r}. It should be one of {', '.join(TABLES)}.")
    reading = read_alone(file, TABLES[table], home_settings().read_options)
    for finding in lacks_found({file.name: reading}):
        say(finding.message, "yellow")
    rows = reading.rows
    unreadable = rows.dropna(subset=UNREADABLE)
    for row, cause in unreadable[[SOURCE_ROW, UNREADABLE]].head(WARNINGS_SHOWN).to_numpy():
        say(f"{file.name}, row {row}: {cause}. It is left empty until you correct it.", "yellow")
    if len(unreadable) > WARNINGS_SHOWN:
        say(f"The same goes for {count(len(unreadable) - WARNINGS_SHOWN, 'more row')}.", "yellow")
    sys.stdout.buffer.write(to_csv(TABLES[table].latest(rows), TABLES[table]).encode())
