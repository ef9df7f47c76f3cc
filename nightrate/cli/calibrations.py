"""`compare` and `champion`: calibration runs side by side, and which of them prices."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.shared.console import plain, running_flow, say, show, stdout
from nightrate.cli.shared.options import VERBOSE, AsOf, Home, Verbose, command_line
from nightrate.models.core.errors import UsageError

if TYPE_CHECKING:
    from nightrate.infra.registry.champion import ChampionAliases
    from nightrate.infra.registry.runs import Recorded
    from nightrate.infra.settings import Settings

VERSIONS_SHOWN = 10
_UNWRAPPED = 10_000  # columns


def champion(
    ctx: typer.Context,
    pin: Annotated[str | None, typer.Option(metavar="VERSION", help="Price with this version until --unpin.")] = None,
    unpin: Annotated[bool, typer.Option("--unpin", help="Let new calibrations take over again.")] = False,
    rollback: Annotated[bool, typer.Option("--rollback", help="Go back to the champion before, and pin it.")] = False,
    accept: Annotated[bool, typer.Option("--accept", help="Let the challenger that was turned down price.")] = False,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Show which calibration prices, accept a challenger, pin a version, or roll back."""
    if (changes := sum([pin is not None, unpin, rollback, accept])) > 1:
        raise UsageError("Give only one of --accept, --pin, --unpin and --rollback.")
    settings = existing_registry(home, ctx.meta[VERBOSE])

    from nightrate.infra.registry import champion as registry

    if pin is not None:
        registry.pin(settings, pin)
    elif unpin:
        registry.unpin(settings)
    elif rollback:
        registry.roll_back(settings)
    elif accept:
        registry.accept(settings)
    _show_standing(registry.read_aliases(settings), home)
    if changes:
        say(f"Published prices stay as they are until the next {command_line('run INBOX', home)}, which may be today.")


def _show_standing(standing: "ChampionAliases", home: Path | None) -> None:
    from nightrate.infra.registry.champion import latest_calibrations
    from nightrate.infra.registry.runs import SHORT_ID

    if standing.champion is None:
        show("There is no champion. The next calibration becomes one.")
        return
    show(f"Champion: version {standing.champion.number}, as of {standing.champion.notes.as_of}.", "bold")
    if standing.pinned:
        show(f"It is pinned. Release it with {command_line('champion --unpin', home)}")
    show()
    aliases = {standing.challenger: "challenger", standing.champion: "champion"}
    show_table(
        ["Version", "Alias", "As of", "Run", "Contest"],
        [
            [entry.number, aliases.get(entry, ""), entry.notes.as_of, entry.run_id[:SHORT_ID], entry.notes.outcome]
            for entry in latest_calibrations(VERSIONS_SHOWN)
        ],
    )


FOLLOWED_RUNS = 30

Runs = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[RUN]...",
        help="A run's id or its start, a model version, champion or challenger. Default: the last two runs.",
    ),
]
Sweeps = Annotated[
    list[str] | None,
    typer.Option("--sweep", metavar="SETTING=A,B", help="Calibrate with each value. Repeat it to combine settings."),
]


def compare(
    ctx: typer.Context,
    runs: Runs = None,
    property_id: Annotated[
        str | None, typer.Option("--property", metavar="ID", help="Follow this property's θ from run to run.")
    ] = None,
    sweep: Sweeps = None,
    inbox: Annotated[Path | None, typer.Option(metavar="FOLDER", help="The inputs of a sweep.")] = None,
    as_of: AsOf = None,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Show calibration runs side by side, or sweep settings."""
    names = runs or []
    if sweep:
        if names:
            raise UsageError("Give either runs or --sweep. Afterwards, a sweep's id can be compared with any run.")
        if inbox is None:
            raise UsageError("A sweep needs its inputs. Add --inbox FOLDER.")
        names = [_sweep(_grid(sweep), inbox, as_of, home, ctx.meta[VERBOSE])]
    elif inbox or as_of:
        raise UsageError("--inbox and --as-of belong to a sweep. Add --sweep, such as --sweep ridge_lambda=0.1,1,10.")
    settings = existing_registry(home, ctx.meta[VERBOSE])

    from nightrate.infra.registry.runs import latest_runs, named_runs
    from nightrate.infra.reports.comparison import compare_runs, follow_property

    chosen = named_runs(settings, names) if names else latest_runs(settings, FOLLOWED_RUNS if property_id else 2)
    if property_id:
        comparison = follow_property(chosen, property_id, settings.reports)
    else:
        comparison = compare_runs(_with_a_partner(settings, chosen), settings.reports)
    for section in comparison.sections:
        show(section.title, "bold")
        show(section.note)
        if section.rows:
            show_table(section.headings, section.rows)
        show()
    if sweep:
        show(f"Sweep: {names[0]}")
    show(f"Page: {comparison.page}")


def _with_a_partner(settings: "Settings", chosen: list["Recorded"]) -> list["Recorded"]:
    """Add the latest other run, if only one nightly run was chosen."""
    from nightrate.infra.registry.runs import latest_runs

    if len(chosen) > 1 or not chosen[0].version:
        return chosen
    latest = latest_runs(settings, 2)
    return latest if latest[-1].run_id == chosen[0].run_id else [*chosen, latest[-1]]


def _grid(sweeps: list[str]) -> dict[str, list[str]]:
    grid: dict[str, list[str]] = {}
    for text in sweeps:
        name, _, listed = text.partition("=")
        name, values = name.strip().replace("-", "_"), [value.strip() for value in listed.split(",")]
        if not name or not all(values):
            raise UsageError(f"--sweep {text!r} should be a setting and its values, such as ridge_lambda=0.1,1,10.")
        grid.setdefault(name, []).extend(values)
    return grid


def _sweep(grid: dict[str, list[str]], inbox: Path, as_of: date | None, home: Path | None, verbose: bool) -> str:
    from nightrate.infra.settings import load_settings, swept_configs
    from nightrate.models.core.as_of import morning_of

    settings = load_settings(home)
    swept_configs(settings, grid)  # a mistake should not wait for Prefect to start
    as_of = morning_of(as_of or settings.today()).date()
    with running_flow(settings.home, verbose):
        from nightrate.flows.sweep import sweep

        return sweep(inbox.resolve(), grid, settings.home, as_of)


def existing_registry(home: Path | None, verbose: bool) -> "Settings":
    """Load the settings and check that the home has a registry. Call this before MLflow is imported."""
    from nightrate.infra.registry.location import require_store
    from nightrate.infra.settings import load_settings
    from nightrate.infra.system.runtime import prepare_libraries

    settings = load_settings(home)
    require_store(settings)
    prepare_libraries(settings.home, verbose=verbose)
    return settings


def show_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a table at its full width, so that a narrow terminal cuts no id or figure short."""
    from rich.segment import Segments
    from rich.table import Column, Table

    table = Table(*(Column(plain(heading)) for heading in headings), box=None, padding=(0, 0, 0, 2))
    for row in rows:
        table.add_row(*map(plain, row))
    stdout.print(Segments(stdout.render(table, stdout.options.update_width(_UNWRAPPED))), crop=False)
