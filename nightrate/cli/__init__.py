"""The command line. Commands import their libraries when they run, so that `--help` answers at once."""

from collections.abc import Callable
from typing import Annotated

import typer

from nightrate.cli.analysts import anchors, champion, compare, mlflow, replicate, trial
from nightrate.cli.hosts.decide import approve, decide, override, reject, revert, undo
from nightrate.cli.hosts.inbox import init, read
from nightrate.cli.hosts.insight import backtest, events, explain, forecast
from nightrate.cli.hosts.review import account, review
from nightrate.cli.hosts.run import demo, run, status
from nightrate.cli.hosts.send import export, push
from nightrate.cli.operators.schedule import schedule
from nightrate.cli.operators.upkeep import backup, doctor, forget, prune, restore
from nightrate.cli.shared.console import GuardedGroup
from nightrate.cli.shared.options import Home, Verbose, common, with_common_options

app = typer.Typer(name="nightrate", cls=GuardedGroup, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    """Print Nightrate's version and exit, if `wanted`."""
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
    common.home, common.verbose = home, verbose


_GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "For hosts: get prices": (demo, init, run, status, review, explain, events, forecast, backtest),
    "For hosts: decide and send": (approve, reject, override, decide, undo, revert, export, push),
    "For analysts": (anchors, compare, champion, trial, replicate, mlflow),
    "For operators": (schedule, account, read, doctor, backup, restore, prune, forget),
}
for group, commands in _GROUPS.items():
    for command in commands:
        app.command(rich_help_panel=group)(with_common_options(command))


def main() -> None:
    """Run the command line."""
    app(prog_name="nightrate")
