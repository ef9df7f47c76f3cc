"""Defines the options that several commands share."""

import getpass
import shlex
import threading
from collections.abc import Callable
from datetime import date
from functools import update_wrapper
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nightrate.models.core.errors import UsageError

if TYPE_CHECKING:
    from nightrate.infra.database.approval.selection import Selection
    from nightrate.infra.settings import Settings


class CommonOptions(threading.local):
    """The values of `--home` and `--verbose`, which may come before or after the name of any command."""

    home: Path | None = None
    verbose = False


common = CommonOptions()


def parse_date(text: str) -> date:
    """Parse an option's value as a date."""
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it as YYYY-MM-DD.") from None


def date_option(flag: str, description: str) -> Any:
    """Return an option that parses a date, for `Annotated[date | None, date_option("--as-of", "...")]`."""
    return typer.Option(flag, parser=parse_date, metavar="YYYY-MM-DD", help=description, show_default=False)


def command_line(words: str) -> str:
    """Return a command to suggest to the user, with `--home` if that was given."""
    return f"nightrate {words}" + (f" --home {shlex.quote(str(common.home))}" if common.home else "")


Home = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Where state is kept. Default: NIGHTRATE_HOME, else ./.nightrate.")
]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show libraries' logs and tracebacks.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Agent = Annotated[str | None, typer.Option(metavar="NAME", help="The pricing agent. Default: the setting agent.")]
Properties = Annotated[
    list[str] | None, typer.Option("--property", metavar="ID", help="Only this property. Repeat it for several.")
]
First = Annotated[date | None, date_option("--from", "The first night, included.")]
Last = Annotated[date | None, date_option("--to", "The last night, included.")]
Inbox = Annotated[Path, typer.Argument(metavar="INBOX", help="The folder with your reservations and properties.")]
AsOf = Annotated[date | None, date_option("--as-of", "Use only the data known that morning. Default: today.")]


def with_common_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options `--home` and `--verbose`, whose values it finds in `common`."""

    def call(home: Home = None, verbose: Verbose = False, **arguments: object) -> None:
        common.home, common.verbose = home or common.home, verbose or common.verbose
        command(**arguments)

    *added, _ = signature(call).parameters.values()
    update_wrapper(call, command, assigned=("__name__", "__doc__"))
    call.__annotations__ |= command.__annotations__
    call.__signature__ = Signature([*signature(command).parameters.values(), *added])  # type: ignore[attr-defined]
    return call


def morning(as_of: date | None, settings: "Settings") -> date:
    """Return the date of `--as-of`, checked, or else today in the settings' time zone."""
    from nightrate.models.core.as_of import morning_of

    return morning_of(as_of or settings.today()).date()


def selected(properties: list[str] | None, first: date | None = None, last: date | None = None) -> "Selection":
    """Return the nights that `--property`, `--from` and `--to` select."""
    from nightrate.infra.database.approval.selection import Selection

    return Selection(tuple(properties or ()), first, last)


def decider(by: str | None) -> str:
    """Return the name to record with a decision: `by`, or else the user's login name."""
    try:
        return (by or "").strip() or getpass.getuser()
    except (KeyError, OSError):
        raise UsageError("This account has no user name. Say who decides with --by.") from None
