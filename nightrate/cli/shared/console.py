"""Prints results on standard output, and messages and errors on standard error. Users' text is never markup."""

import json
import os
import re
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import typer
from rich.console import Console
from rich.segment import Segments
from rich.table import Column, Table
from rich.text import Text
from typer.core import TyperGroup

from nightrate.cli.shared.options import common
from nightrate.models.core.errors import DataError, NeedsConfirming, UsageError

if TYPE_CHECKING:
    from nightrate.infra.reports.page import Section

_UNWRAPPED = 10_000  # columns


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Raise `BrokenPipeError` when the reader of the output has closed the pipe."""
        raise BrokenPipeError  # Rich would exit by itself, with the status of a failure


stdout = _Console(markup=False, emoji=False, highlight=False)
stderr = Console(stderr=True, markup=False, emoji=False, highlight=False)

# Control codes but for tab and newline, the marks that reverse the reading order, and undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: object, style: str = "") -> Text:
    """Return text that Rich never reads as markup, with control codes spelt out."""
    return Text(_UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text)), style=style)


def say(message: object = "", style: str = "") -> None:
    """Print a message on standard error. The terminal wraps it, so that a path can be copied whole."""
    stderr.print(plain(message, style), soft_wrap=True)


def show(result: object = "", style: str = "") -> None:
    """Print a result on standard output."""
    stdout.print(plain(result, style), soft_wrap=True)


def show_json(result: object) -> None:
    """Print a result as JSON on standard output, with dates and times in ISO form."""
    print(json.dumps(result, indent=2, default=lambda moment: moment.isoformat()))


def show_table(headings: Sequence[str], rows: Sequence[Sequence[object]], *, figures: bool = False) -> None:
    """Print a table at its full width, so that nothing is cut short. With `figures`, later columns align right."""
    columns = (Column(plain(name), justify="right" if figures and n else "left") for n, name in enumerate(headings))
    table = Table(*columns, box=None, padding=(0, 0, 0, 2))
    for row in rows:
        table.add_row(*map(plain, row))
    stdout.print(Segments(stdout.render(table, stdout.options.update_width(_UNWRAPPED))), crop=False)


def show_section(section: "Section", *, figures: bool = False) -> None:
    """Print a report's section: its title, its note, its table and an empty line."""
    show(section.title, "bold")
    if section.note:
        show(section.note)
    if section.rows:
        show_table(section.headings, section.rows, figures=figures)
    show()


class ExitStatus(IntEnum):
    DONE = 0
    FAILED = 1
    WRONG_USAGE = 2
    REFUSED = 3
    HELD_BACK = 4


class GuardedGroup(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Run a command, and turn any error into a printed message and an exit status."""
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:
            with suppress(OSError, ValueError):  # or Python would complain of the closed pipe as it exits
                descriptor = sys.stdout.fileno()
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
            raise typer.Exit(ExitStatus.DONE.value) from None
        except (DataError, UsageError) as error:
            say(f"{error} Add --force to confirm it." if isinstance(error, NeedsConfirming) else error, "red")
            status = ExitStatus.REFUSED if isinstance(error, DataError) else ExitStatus.WRONG_USAGE
            raise typer.Exit(status.value) from None
        except Exception as error:
            # Typer's own exits and usage errors have no public base class in common.
            if type(error).__module__.partition(".")[0] in ("typer", "click"):
                raise
            if common.verbose:
                say("".join(traceback.format_exception(error)))
            own = getattr(error, "orig", None) or error  # SQLAlchemy wraps the driver's error
            cause = str(own).strip().partition("\n")[0].rstrip(".") or type(own).__name__
            if type(own).__module__.partition(".")[0] in ("sqlite3", "psycopg"):
                cause = f"The database cannot be used: {cause}. nightrate doctor names the cure"
            say(f"Failed: {cause}." + ("" if common.verbose else " Add --verbose for the details."), "red")
            raise typer.Exit(ExitStatus.FAILED.value) from None
        return result
