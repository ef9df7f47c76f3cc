"""`doctor`, `backup`, `restore` and `prune`: looking after the home."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.forget import forget
from nightrate.cli.shared.console import count, say, show
from nightrate.cli.shared.exits import ExitStatus
from nightrate.cli.shared.options import VERBOSE, Home, Verbose, command_line
from nightrate.models.core.errors import UsageError

if TYPE_CHECKING:
    from nightrate.infra.upkeep.archive import Manifest


def backup(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="A file or a folder. Default: backups/ in the home.")
    ] = None,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Write the database, settings, accounts and models to one file, and print its name."""
    from nightrate.infra.registry.location import configured_uri
    from nightrate.infra.settings import load_settings
    from nightrate.infra.upkeep.backup import back_up

    target = Path(file).expanduser() if file else None
    if target and file and file.endswith(("/", os.sep)) and not target.is_dir():  # a Path forgets the slash
        raise UsageError(f"There is no folder {target}. Create it, or choose another place.")
    written = back_up(load_settings(home), target)
    say(f"Backed up {_contents(written.manifest)}. Keep a copy on another disk, and keep it private.")
    if configured_uri():
        say("The registry at MLFLOW_TRACKING_URI is not in the backup. It needs one of its own.", "yellow")
    show(written.file)


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `backup` wrote.")],
    replace: Annotated[bool, typer.Option("--replace", help="Replace the home's data, after backing it up.")] = False,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Bring a backup back, into SQLite or PostgreSQL."""
    from nightrate.infra.settings import SETTINGS_FILE, load_settings
    from nightrate.infra.upkeep import restore as restoring

    restored = restoring.restore(load_settings(home), file.expanduser(), replace=replace)
    show(f"Restored {_contents(restored.manifest)}, as they were at {restored.manifest.created_at:%Y-%m-%d %H:%M} UTC.")
    if restored.kept:
        show(f"What was here before, with any later decisions, is in {' and '.join(map(str, restored.kept))}")
    if restored.other_database:
        say(f"The backup's database_url names another database, so it is commented out in {SETTINGS_FILE}.", "yellow")
    if restored.is_connected:
        confirm = command_line("push --confirm-home", home)
        say(f"This home sends no prices until you confirm it. If no other home pushes, run: {confirm}", "yellow")
    say(f"Restart the page if it is running. Then: {command_line('doctor', home)}")


def prune(
    ctx: typer.Context,
    older_than: Annotated[
        int | None, typer.Option(min=0, metavar="DAYS", help="Default: the setting prune_after_days, else 90.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count what would go.")] = False,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Remove old superseded prices, reports and models. It never touches a decision."""
    from nightrate.infra.settings import load_settings
    from nightrate.infra.system.runtime import prepare_libraries
    from nightrate.infra.upkeep.pruning import prune_home

    settings = load_settings(home)
    if settings.home.is_dir():
        prepare_libraries(settings.home, verbose=ctx.meta[VERBOSE])
    pruned = prune_home(settings, older_than, dry_run=dry_run)
    show(f"{'Would remove' if dry_run else 'Removed'} what is older than {count(pruned.days, 'day')}:")
    show(f"  {count(pruned.rows, 'superseded row')}")
    show(f"  {count(pruned.reports, 'report')}")
    show(f"  {count(pruned.backups, 'migration backup')}")
    show(f"  the models and plots of {count(pruned.calibrations, 'calibration')}")
    show(f"  {count(pruned.flow_runs, 'run')} in Prefect's UI")


def _contents(manifest: "Manifest") -> str:
    batches, decisions = (manifest.rows.get(table, 0) for table in ("batches", "decision_log"))
    return f"{count(batches, 'batch', 'batches')} and {count(decisions, 'decision')}"


_STYLES = {"ok": "", "warning": "yellow", "failed": "red", "skipped": "dim"}


def doctor(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for a monitor.")] = False,
    send_test_alert: Annotated[
        bool, typer.Option("--send-test-alert", help="Also send a test alert to every channel.")
    ] = False,
    timeout: Annotated[
        float, typer.Option(min=1, max=600, metavar="SECONDS", help="How long to wait for the servers.")
    ] = 10,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Check settings, database, registry, alerts and the last batch. The exit status is 1 if a check fails."""
    from nightrate.infra.upkeep.doctor.examination import examine

    found = examine(home, seconds=timeout, send_test_alert=send_test_alert)
    healthy = all(health.state != "failed" for health in found.values())
    if as_json:
        checks = [{"name": name, **health._asdict()} for name, health in found.items()]
        typer.echo(json.dumps({"healthy": healthy, "checks": checks}, indent=2))
    else:
        for name, (state, detail, cure) in found.items():
            show(f"{state:<8} {name:<14} {detail} {cure}".rstrip(), _STYLES[state])
    if not healthy:
        raise typer.Exit(ExitStatus.FAILED.value)


COMMANDS = (doctor, backup, restore, prune, forget)
