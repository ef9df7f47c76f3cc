"""`forget`: taking a wrong input file out of the database."""

import shlex
from datetime import date
from typing import Annotated

import typer

from nightrate.cli.shared.console import count, say, show
from nightrate.cli.shared.options import Home, Verbose, command_line, date_option, existing_database
from nightrate.models.core.errors import UsageError


def forget(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Its name in the inbox, as findings give it.")],
    first: Annotated[date | None, date_option("--from", "Only its stays and nights from this day on.")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Put back what the last forget of FILE removed.")] = False,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Remove the rows that an input file stored. Decisions stay."""
    from nightrate.infra.database.inputs.forgetting import forget_file, recall_file
    from nightrate.infra.settings import load_settings
    from nightrate.infra.upkeep.backup import between_runs

    if undo and first:
        raise UsageError("--undo puts back all that the last forget removed. Leave out --from.")
    settings = load_settings(home)
    with existing_database(home) as engine, between_runs(settings):
        name, counts = (
            recall_file(engine, settings.home, file) if undo else forget_file(engine, settings.home, file, first)
        )
    rows = " and ".join(f"{count(number, 'row')} of {table}" for table, number in counts.items()) or "no rows"
    show(f"{'Put back' if undo else 'Forgot'} {rows} from {name}.")
    say(
        "Prices change with the next run." + ("" if undo else " It reads the file again if that is still in the inbox.")
    )
    if counts and not undo:
        say(f"To take this back: {command_line(f'forget {shlex.quote(name)} --undo', home)}")
