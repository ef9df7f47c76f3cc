"""What the commands that read MLflow share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from nightrate.cli.console import plain, stdout

if TYPE_CHECKING:
    from nightrate.infra.settings import Settings

_UNWRAPPED = 10_000  # columns


def existing_registry(home: Path | None, verbose: bool) -> "Settings":
    """Call this before MLflow is imported."""
    from nightrate.infra.registry.location import require_store
    from nightrate.infra.runtime import prepare_libraries
    from nightrate.infra.settings import load_settings

    settings = load_settings(home)
    require_store(settings)
    prepare_libraries(settings.home, verbose=verbose)
    return settings


def show_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """At its own width: a narrow terminal must not cut an id or a figure short."""
    from rich.segment import Segments
    from rich.table import Column, Table

    table = Table(*(Column(plain(heading)) for heading in headings), box=None, padding=(0, 0, 0, 2))
    for row in rows:
        table.add_row(*map(plain, row))
    stdout.print(Segments(stdout.render(table, stdout.options.update_width(_UNWRAPPED))), crop=False)
