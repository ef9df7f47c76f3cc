"""`read`: one file, as Nightrate understands it."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from nightrate.cli.console import count, say
from nightrate.cli.options import Home, Verbose
from nightrate.models.errors import UsageError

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
    from nightrate.models.tables import SOURCE_ROW, TABLES, UNREADABLE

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
