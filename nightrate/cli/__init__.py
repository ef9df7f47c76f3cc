"""The command line. Commands import their libraries when they run, so that `--help` answers at once."""

from typing import Annotated

import typer

from nightrate.cli import decide, export, inbox, run, upkeep
from nightrate.cli.anchors import anchors
from nightrate.cli.backtest import backtest
from nightrate.cli.calibrations import champion, compare
from nightrate.cli.events import events
from nightrate.cli.explain import explain
from nightrate.cli.forecast import forecast
from nightrate.cli.mlflow_ui import mlflow
from nightrate.cli.replicate import replicate
from nightrate.cli.review import account, review
from nightrate.cli.schedule import schedule
from nightrate.cli.shared.exits import GuardedGroup
from nightrate.cli.shared.options import Home, Verbose
from nightrate.cli.status import status
from nightrate.cli.trial import trial

app = typer.Typer(name="nightrate", cls=GuardedGroup, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"nightrate {version('nightrate')}")
        raise typer.Exit


@app.callback()
def nightrate(
    home: Home = None,
    verbose: Verbose = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Nightly prices for short-term rentals, approved by a person."""


for command in (
    *run.COMMANDS,
    *inbox.COMMANDS,
    status,
    review,
    explain,
    events,
    *decide.COMMANDS,
    *export.COMMANDS,
    forecast,
    anchors,
    backtest,
    compare,
    champion,
    trial,
    replicate,
    account,
    schedule,
    mlflow,
    *upkeep.COMMANDS,
):
    app.command()(command)


def main() -> None:
    app(prog_name="nightrate")
