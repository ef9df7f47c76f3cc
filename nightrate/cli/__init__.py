"""The command line. Commands import their libraries when they run, so that `--help` answers at once."""

from collections.abc import Callable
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
from nightrate.cli.push import push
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


_GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "For hosts: get prices": (run.demo, inbox.init, run.run, status, review, explain, events, forecast, backtest),
    "For hosts: decide and send": (*decide.COMMANDS, export.export, push),
    "For analysts": (anchors, compare, champion, trial, replicate, mlflow),
    "For operators": (schedule, account, inbox.read, *upkeep.COMMANDS),
}
for group, commands in _GROUPS.items():
    for command in commands:
        app.command(rich_help_panel=group)(command)


def main() -> None:
    app(prog_name="nightrate")
