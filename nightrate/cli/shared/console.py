"""Prints results on standard output and messages on standard error. Users' text is never read as markup."""

import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich.console import Console
from rich.segment import Segments
from rich.table import Column, Table
from rich.text import Text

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
