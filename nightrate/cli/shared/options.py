"""Options that several commands share, and the database of the home that they name."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

VERBOSE = "nightrate.verbose"
_HOME = "nightrate.home"


# `meta` is shared by the program and its command, so these options count before or after the command's name.
def _remember_home(ctx: typer.Context, home: Path | None) -> Path | None:
    ctx.meta[_HOME] = home or ctx.meta.get(_HOME)
    return ctx.meta[_HOME]


def _remember_verbose(ctx: typer.Context, verbose: bool) -> bool:
    ctx.meta[VERBOSE] = verbose or ctx.meta.get(VERBOSE, False)
    return ctx.meta[VERBOSE]


def parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it as YYYY-MM-DD.") from None


def date_option(flag: str, description: str) -> Any:
    """Return an option that parses a date, for `Annotated[date | None, date_option("--as-of", "...")]`."""
    return typer.Option(flag, parser=parse_date, metavar="YYYY-MM-DD", help=description, show_default=False)


def command_line(words: str, home: Path | None) -> str:
    """Return a command to suggest to the user, with `--home` if that was given."""
    return f"nightrate {words}" + (f" --home {shlex.quote(str(home))}" if home else "")


Home = Annotated[
    Path | None,
    typer.Option(
        "--home",
        callback=_remember_home,
        metavar="FOLDER",
        help="Where state is kept. Default: NIGHTRATE_HOME, else ./.nightrate.",
    ),
]
Verbose = Annotated[
    bool, typer.Option("--verbose", "-v", callback=_remember_verbose, help="Show libraries' logs and tracebacks.")
]
Properties = Annotated[
    list[str] | None, typer.Option("--property", metavar="ID", help="Only this property. Repeat it for several.")
]
First = Annotated[date | None, date_option("--from", "The first night, included.")]
Last = Annotated[date | None, date_option("--to", "The last night, included.")]
Inbox = Annotated[Path, typer.Argument(metavar="INBOX", help="The folder with your reservations and properties.")]
AsOf = Annotated[date | None, date_option("--as-of", "Know only what was known that morning. Default: today.")]


if TYPE_CHECKING:
    from sqlalchemy import Engine


@contextmanager
def existing_database(home: Path | None) -> Iterator["Engine"]:
    """Open the home's database without creating one, and close it afterwards."""
    from nightrate.infra.database.engine import open_database
    from nightrate.infra.settings import load_settings

    engine = open_database(load_settings(home), create=False)
    try:
        yield engine
    finally:
        engine.dispose()
