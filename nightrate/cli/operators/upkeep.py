"""The commands that look after a home: backup, restore, prune, doctor and forget."""

import os
import shlex
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from nightrate.cli.shared.console import ExitStatus, say, show, show_json
from nightrate.cli.shared.home import existing_database, home_settings
from nightrate.cli.shared.options import AsJson, command_line, common, date_option
from nightrate.infra.system.runtime import prepare_libraries
from nightrate.models.core.errors import UsageError
from nightrate.models.core.wording import count


def backup(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="A file or a folder. Default: backups/ in the home.")
    ] = None,
) -> None:
    """Write the database, settings, accounts and models to one file, and print its name."""
    from nightrate.infra.registry.location import configured_uri
    from nightrate.infra.upkeep.backup import back_up

    target = Path(file).expanduser() if file else None
    if target and file and file.endswith(("/", os.sep)) and not target.is_dir():  # a Path forgets the slash
        raise UsageError(f"There is no folder {target}. Create it, or choose another place.")
    written = back_up(home_settings(), target)
    say(f"Backed up {_describe_contents(written.manifest.rows)}. Keep a copy on another disk, and keep it private.")
    if configured_uri():
        say("The registry at MLFLOW_TRACKING_URI is not in the backup. It needs one of its own.", "yellow")
    show(written.file)


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `backup` wrote.")],
    replace: Annotated[bool, typer.Option("--replace", help="Replace the home's data, after backing it up.")] = False,
) -> None:
    """Restore a backup into SQLite or PostgreSQL."""
    from nightrate.infra.settings import SETTINGS_FILE
    from nightrate.infra.upkeep import restore as restoring

    restored = restoring.restore(home_settings(), file.expanduser(), replace=replace)
    manifest = restored.manifest
    show(f"Restored {_describe_contents(manifest.rows)}, as they were at {manifest.created_at:%Y-%m-%d %H:%M} UTC.")
    if restored.kept:
        show(f"What was here before, with any later decisions, is in {' and '.join(map(str, restored.kept))}")
    if restored.other_database:
        say(f"The backup's database_url names another database, so it is commented out in {SETTINGS_FILE}.", "yellow")
    if restored.is_connected:
        confirm = command_line("push --confirm-home")
        say(f"This home sends no prices until you confirm it. If no other home pushes, run: {confirm}", "yellow")
    say(f"Restart the page if it is running. Then: {command_line('doctor')}")


def prune(
    older_than: Annotated[
        int | None, typer.Option(min=0, metavar="DAYS", help="Default: the setting prune_after_days, else 90.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count what would go.")] = False,
) -> None:
    """Remove old superseded prices, reports and models. It never touches a decision."""
    from nightrate.infra.upkeep.pruning import prune_home

    settings = home_settings()
    if settings.home.is_dir():
        prepare_libraries(settings.home, verbose=common.verbose)
    pruned = prune_home(settings, older_than, dry_run=dry_run)
    show(f"{'Would remove' if dry_run else 'Removed'} what is older than {count(pruned.days, 'day')}:")
    show(f"  {count(pruned.rows, 'superseded row')}")
    show(f"  {count(pruned.reports, 'report')}")
    show(f"  {count(pruned.backups, 'migration backup')}")
    show(f"  the models and plots of {count(pruned.calibrations, 'calibration')}")
    show(f"  {count(pruned.flow_runs, 'run')} in Prefect's UI")


def _describe_contents(rows: Mapping[str, int]) -> str:
    """Say how many batches and decisions a backup holds, from its number of rows in each table."""
    return f"{count(rows.get('batches', 0), 'batch', 'batches')} and {count(rows.get('decision_log', 0), 'decision')}"


def doctor(
    as_json: AsJson = False,
    send_test_alert: Annotated[
        bool, typer.Option("--send-test-alert", help="Also send a test alert to every channel.")
    ] = False,
    timeout: Annotated[
        float, typer.Option(min=1, max=600, metavar="SECONDS", help="How long to wait for the servers.")
    ] = 10,
) -> None:
    """Check settings, database, registry, alerts and the last batch. The exit status is 1 if a check fails."""
    from nightrate.infra.upkeep.doctor.examination import examine

    found = examine(common.home, seconds=timeout, send_test_alert=send_test_alert)
    healthy = all(health.state != "failed" for health in found.values())
    if as_json:
        checks = [{"name": name, **health._asdict()} for name, health in found.items()]
        show_json({"healthy": healthy, "checks": checks})
    else:
        styles = {"ok": "", "warning": "yellow", "failed": "red", "skipped": "dim"}
        for name, (state, detail, cure) in found.items():
            show(f"{state:<8} {name:<14} {detail} {cure}".rstrip(), styles[state])
    if not healthy:
        raise typer.Exit(ExitStatus.FAILED.value)


def forget(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Its name in the inbox, as findings give it.")],
    first: Annotated[date | None, date_option("--from", "Only its stays and nights from this day on.")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Put back what the last forget of FILE removed.")] = False,
) -> None:
    """Remove the rows that an input file stored. Decisions stay."""
    from nightrate.infra.database.inputs.forgetting import forget_file, recall_file
    from nightrate.infra.upkeep.backup import between_runs

    if undo and first:
        raise UsageError("--undo puts back all that the last forget removed. Leave out --from.")
    settings = home_settings()
    with existing_database() as engine, between_runs(settings):
        name, counts = (
            recall_file(engine, settings.home, file) if undo else forget_file(engine, settings.home, file, first)
        )
    rows = " and ".join(f"{count(number, 'row')} of {table}" for table, number in counts.items()) or "no rows"
    show(f"{'Put back' if undo else 'Forgot'} {rows} from {name}.")
    say("Prices change with the next run." + ("" if undo else " It reads the file again if it is still in the inbox."))
    if counts and not undo:
        say(f"To take this back: {command_line(f'forget {shlex.quote(name)} --undo')}")
