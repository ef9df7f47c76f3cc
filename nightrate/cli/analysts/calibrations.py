"""The commands `compare` and `champion`, which show calibration runs and choose the one that sets prices."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from nightrate.cli.shared.console import say, show, show_section, show_table
from nightrate.cli.shared.home import existing_registry, home_settings, running_flow
from nightrate.cli.shared.options import AsOf, command_line, morning
from nightrate.models.core.errors import UsageError

VERSIONS_SHOWN = 10
FOLLOWED_RUNS = 30


def champion(
    pin: Annotated[str | None, typer.Option(metavar="VERSION", help="Price with this version until --unpin.")] = None,
    unpin: Annotated[bool, typer.Option("--unpin", help="Let new calibrations take over again.")] = False,
    rollback: Annotated[bool, typer.Option("--rollback", help="Go back to the champion before, and pin it.")] = False,
    accept: Annotated[bool, typer.Option("--accept", help="Make the challenger the champion.")] = False,
) -> None:
    """Show which calibration sets the prices, or accept a challenger, pin a version, or roll back."""
    if (changes := sum([pin is not None, unpin, rollback, accept])) > 1:
        raise UsageError("Give only one of --accept, --pin, --unpin and --rollback.")
    settings = existing_registry()

    from nightrate.infra.registry import champion as registry
    from nightrate.infra.registry.runs import SHORT_ID

    if pin is not None:
        registry.pin(settings, pin)
    elif unpin:
        registry.unpin(settings)
    elif rollback:
        registry.roll_back(settings)
    elif accept:
        registry.accept(settings)
    now = registry.read_aliases(settings)
    if now.champion is None:
        show("There is no champion. The next calibration becomes one.")
        return
    show(f"Champion: version {now.champion.number}, as of {now.champion.notes.as_of}.", "bold")
    if now.pinned:
        show(f"It is pinned. Release it with {command_line('champion --unpin')}")
    show()
    aliases = {now.challenger: "challenger", now.champion: "champion"}
    rows = [
        [entry.number, aliases.get(entry, ""), entry.notes.as_of, entry.run_id[:SHORT_ID], entry.notes.outcome]
        for entry in registry.latest_calibrations(VERSIONS_SHOWN)
    ]
    show_table(["Version", "Alias", "As of", "Run", "Contest"], rows)
    if changes:
        say(f"Published prices stay as they are until the next {command_line('run INBOX')}, which may be today.")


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
    runs: Runs = None,
    property_id: Annotated[
        str | None, typer.Option("--property", metavar="ID", help="Follow this property's θ from run to run.")
    ] = None,
    sweep: Sweeps = None,
    inbox: Annotated[Path | None, typer.Option(metavar="FOLDER", help="The inputs of a sweep.")] = None,
    as_of: AsOf = None,
) -> None:
    """Show calibration runs side by side, or sweep settings."""
    names = runs or []
    if sweep:
        if names:
            raise UsageError("Give either runs or --sweep. Afterwards, a sweep's id can be compared with any run.")
        if inbox is None:
            raise UsageError("A sweep needs its inputs. Add --inbox FOLDER.")
        names = [_run_sweep(_parse_sweeps(sweep), inbox, as_of)]
    elif inbox or as_of:
        raise UsageError("--inbox and --as-of belong to a sweep. Add --sweep, such as --sweep ridge_lambda=0.1,1,10.")
    settings = existing_registry()

    from nightrate.infra.registry.runs import latest_runs, named_runs
    from nightrate.infra.reports.comparison import compare_runs, follow_property

    chosen = named_runs(settings, names) if names else latest_runs(settings, FOLLOWED_RUNS if property_id else 2)
    if property_id:
        comparison = follow_property(chosen, property_id, settings.reports)
    else:
        if len(chosen) == 1 and chosen[0].version:  # one nightly run is compared with the latest other one
            latest = latest_runs(settings, 2)
            chosen = latest if latest[-1].run_id == chosen[0].run_id else [*chosen, latest[-1]]
        comparison = compare_runs(chosen, settings.reports)
    for section in comparison.sections:
        show_section(section)
    if sweep:
        show(f"Sweep: {names[0]}")
    show(f"Page: {comparison.page}")


def _parse_sweeps(sweeps: list[str]) -> dict[str, list[str]]:
    """Parse `--sweep` options such as "ridge_lambda=0.1,1" into a list of values for each setting."""
    grid: dict[str, list[str]] = {}
    for text in sweeps:
        name, _, listed = text.partition("=")
        name, values = name.strip().replace("-", "_"), [value.strip() for value in listed.split(",")]
        if not name or not all(values):
            raise UsageError(f"--sweep {text!r} should be a setting and its values, such as ridge_lambda=0.1,1,10.")
        grid.setdefault(name, []).extend(values)
    return grid


def _run_sweep(grid: dict[str, list[str]], inbox: Path, as_of: date | None) -> str:
    """Calibrate with every combination of the settings in `grid`, and return the id of the parent MLflow run."""
    from nightrate.infra.settings import swept_configs

    settings = home_settings()
    swept_configs(settings, grid)  # a mistake should not wait for Prefect to start
    as_of = morning(as_of, settings)
    with running_flow(settings.home):
        from nightrate.flows.sweep import sweep

        return sweep(inbox.resolve(), grid, settings.home, as_of)
