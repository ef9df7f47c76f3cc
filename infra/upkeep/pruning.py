"""Remove the old rows and files that nothing reads any more."""

import shutil
import sqlite3
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from nightrate.infra.database.approval.selection import same_night
from nightrate.infra.database.engine import count_rows, opened_database, reading, writing
from nightrate.infra.database.revisions import BACKUPS_FOLDER, MIGRATION_BACKUPS
from nightrate.infra.database.schema import batches, runs
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.registry.location import STORE_FILE, configured_uri
from nightrate.infra.registry.outage import as_registry_down
from nightrate.infra.servers.prefect_server import DATABASE_FILE, prune_history, state_folder
from nightrate.infra.settings import Settings
from nightrate.infra.system.faults import RegistryDown
from nightrate.infra.upkeep.backup import UNFINISHED, between_runs

DEFAULT_DAYS = 90
_LONGEST_DAYS = 36_500
_ROWS_PER_TRANSACTION = 100_000  # so that a person's decision never waits long for the write lock
_REPORTS = ("quality-*.html", "backtest-*.html", "compare-*.html", "replication-*.html", "data_docs/quality-*.html")


class Pruned(NamedTuple):
    days: int
    rows: int
    reports: int
    backups: int
    calibrations: int
    flow_runs: int = 0


def prune_home(settings: Settings, days: int | None = None, *, dry_run: bool = False) -> Pruned:
    """Delete superseded prices, reports, migration backups, models and Prefect runs older than `days`.

    `days` defaults to the setting `prune_after_days`. A dry run only counts them.
    """
    days = next(age for age in (days, settings.prune_after_days, DEFAULT_DAYS) if age is not None)
    home, before = settings.home, datetime.now(UTC) - timedelta(days=min(days, _LONGEST_DAYS))
    with opened_database(settings, create=False) as engine, nullcontext() if dry_run else between_runs(settings):
        with reading(engine) as connection:
            last_report = Path(connection.scalar(_latest(runs.c.report, runs.c.run_id)) or "").name
            last_version = connection.scalar(_latest(batches.c.model_version, batches.c.batch_id))
        if not dry_run:  # delete the working folders that a killed backup or restore left
            for folder in (*home.glob(f"{UNFINISHED}*/"), *home.glob(f"{BACKUPS_FOLDER}/{UNFINISHED}*/")):
                if folder.stat().st_mtime < (datetime.now(UTC) - timedelta(days=1)).timestamp():
                    shutil.rmtree(folder)
        reports = (file for pattern in _REPORTS for file in settings.reports.glob(pattern))
        return Pruned(
            days,
            prune_rows(engine, before, dry_run=dry_run),
            _prune_files((file for file in reports if file.name != last_report), before, dry_run),
            _prune_files((home / BACKUPS_FOLDER).glob(MIGRATION_BACKUPS), before, dry_run),
            _prune_registry(settings, before, last_version, dry_run),
            _prune_prefect(home, before, dry_run),
        )


def prune_rows(engine: sa.Engine, before: datetime, *, dry_run: bool = False) -> int:
    """Delete the superseded price recommendations of batches published before a time, and count them.

    Each night's last offer stays whatever its status, because `explain`, the calendar and a new override read it.
    That also keeps the highest id, which SQLite would otherwise give out again.
    """
    later = rows.alias("later")
    unread = sa.and_(
        rows.c.status == "superseded",
        rows.c.batch_id.in_(sa.select(batches.c.batch_id).where(batches.c.created_at < before)),
        sa.exists().where(
            same_night(later, rows), later.c.recommendation_id > rows.c.recommendation_id, later.c.batch_id.is_not(None)
        ),
        ~sa.exists().where(log.c.recommendation_id == rows.c.recommendation_id),
    )
    with reading(engine) as connection:
        if dry_run:
            return count_rows(connection, rows, unread)
        ends = (sa.func.min(rows.c.recommendation_id), sa.func.max(rows.c.recommendation_id))
        first, last = connection.execute(sa.select(*ends).where(unread)).one()
    deleted = 0
    for start in range(first, last + 1, _ROWS_PER_TRANSACTION) if first else ():
        with writing(engine) as connection:
            in_block = rows.c.recommendation_id.between(start, start + _ROWS_PER_TRANSACTION - 1)
            deleted += connection.execute(rows.delete().where(in_block, unread)).rowcount
    return deleted


def _latest(column: sa.Column, order: sa.Column) -> sa.Select:
    """Select the non-null value of `column` in the row with the highest `order`."""
    return sa.select(column).where(column.is_not(None)).order_by(order.desc()).limit(1)


def _prune_files(files: Iterable[Path], before: datetime, dry_run: bool) -> int:
    """Delete the files last changed before a time, and count them. A dry run only counts."""
    old = [file for file in files if file.is_file() and file.stat().st_mtime < before.timestamp()]
    for file in () if dry_run else old:
        file.unlink(missing_ok=True)
    return len(old)


def _prune_prefect(home: Path, before: datetime, dry_run: bool) -> int:
    """Delete the runs that ended before a time from the home's Prefect database, and count them."""
    with suppress(sqlite3.Error):  # a damaged file is set aside when its server next starts
        return prune_history(state_folder(home) / DATABASE_FILE, before, dry_run=dry_run)
    return 0


def _prune_registry(settings: Settings, before: datetime, last_version: str | None, dry_run: bool) -> int:
    """Prune MLflow's old calibration runs, if the home has a registry, and count them."""
    if not configured_uri() and not (settings.home / STORE_FILE).is_file():
        return 0
    from nightrate.infra.registry.runs import prune_calibrations  # MLflow takes seconds to import

    try:
        with as_registry_down():
            return prune_calibrations(settings, before, last_version, dry_run=dry_run)
    except RegistryDown as error:
        raise RegistryDown(f"MLflow was not pruned, because {error}. See nightrate doctor, and prune again") from None
