"""Check the database, what the runs left in it, and the disk."""

import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from pathlib import Path

import sqlalchemy as sa

from nightrate.infra.alerts.overdue import CURE, stale_prices
from nightrate.infra.connections.state import PushState, push_state
from nightrate.infra.database.engine import DATABASE_FILE, reading, row_of, unmigrated_database, value_of
from nightrate.infra.database.revisions import REVISION, revision_of
from nightrate.infra.database.schema import LAST_BATCH, runs
from nightrate.infra.database.snapshots import is_damaged
from nightrate.infra.registry.spool import waiting_registrations
from nightrate.infra.settings import Settings
from nightrate.infra.setup.accounts import read_accounts
from nightrate.infra.upkeep.doctor.health import Health, cause_of, hours_since
from nightrate.models.core.errors import UsageError

LEAST_FREE_BYTES = 500 * 10**6
_LARGEST_READ_WHOLE = 100 * 10**6  # bytes of SQLite; more would take too long for a monitor
_RESTORE = "If it is damaged, use nightrate restore FILE --replace."
_WRITABLE = "current_setting('transaction_read_only') = 'off' AND has_table_privilege('recommendations', 'INSERT')"


def _needs_database(check: Callable[[Settings, sa.Engine], Health]) -> Callable[[Settings], Health]:
    """Give a check an open engine, and skip it if the database cannot be opened."""

    @wraps(check)
    def checked(settings: Settings) -> Health:
        with ExitStack() as stack:
            try:
                engine, _ = stack.enter_context(unmigrated_database(settings))
            except (UsageError, sa.exc.DBAPIError):
                return Health("skipped", "It needs the database.")
            return check(settings, engine)

    return checked


def database(settings: Settings) -> Health:
    """Check that the database opens, can be written and has the newest schema."""
    try:
        with unmigrated_database(settings) as (engine, revision):
            kind, file = "SQLite" if engine.dialect.name == "sqlite" else "PostgreSQL", Path(str(engine.url.database))
            if kind == "SQLite" and not os.access(file, os.W_OK):
                return Health("failed", f"{file} cannot be written.", "Check its owner and permissions.")
            if kind == "SQLite" and file.stat().st_size <= _LARGEST_READ_WHOLE and is_damaged(file):
                return Health("failed", f"{file} fails SQLite's own check.", _RESTORE)
            if kind == "PostgreSQL" and not value_of(engine, sa.select(sa.text(_WRITABLE))):
                cure = "Name the primary server and the tables' owner."
                return Health("failed", "PostgreSQL is read-only for this user.", cure)
    except UsageError as error:
        detail, _, cure = str(error).partition(". ")
        return Health("failed", f"{detail.rstrip('.')}.", cure or "Correct the setting database_url.")
    except sa.exc.DBAPIError as error:
        cure = "Start the server, and check the setting database_url." if settings.database_url else _RESTORE
        return Health("failed", f"It cannot be opened: {cause_of(error)}.", cure)
    if revision != REVISION:
        return Health("warning", f"{kind}, with the older schema {revision}.", "The next run upgrades it.")
    return Health("ok", f"{kind}, schema {revision}.")


@_needs_database
def last_batch(settings: Settings, engine: sa.Engine) -> Health:
    """Check that the last batch of prices is recent. A later run that found nothing new counts as renewing it."""
    if (batch := row_of(engine, LAST_BATCH)) is None:
        return Health("failed", "No batch has been published.", "Start with nightrate run INBOX.")
    vouched = value_of(engine, sa.select(sa.func.max(runs.c.finished_at)).where(runs.c.batch_id == batch.batch_id))
    age = hours_since(batch.created_at)
    quiet = min(age, hours_since(vouched)) if vouched else age
    detail = f"Batch {batch.batch_id} is {age:,.1f} hours old."
    if age - quiet > 1:
        detail += f" A run found nothing new {quiet:,.1f} hours ago."
    if quiet <= settings.overdue_hours:
        return Health("ok", detail)
    cure = "Check that nightrate schedule or the Prefect worker is running, and see nightrate status."
    return Health("failed", f"{detail} overdue_hours allows {settings.overdue_hours:g}.", cure)


@_needs_database
def last_run(settings: Settings, engine: sa.Engine) -> Health:
    """Check that the last run to end was not refused, failed or interrupted."""
    ended = sa.select(*runs.c["run_id", "as_of", "outcome"]).where(runs.c.outcome.is_not(None))
    if (run := row_of(engine, ended.order_by(runs.c.run_id.desc()).limit(1))) is None:
        return Health("skipped", "No run has ended yet.")
    detail = f"Run {run.run_id}, as of {run.as_of}: {run.outcome}."
    if run.outcome in ("refused", "failed", "interrupted"):
        return Health("failed", detail, "See the cause with nightrate status, cure it, and run again.")
    return Health("ok", detail)


@_needs_database
def registrations(settings: Settings, engine: sa.Engine) -> Health:
    """Check that no batch's model is waiting to be registered in MLflow."""
    if waiting := waiting_registrations(settings, engine):
        cure = "The first run that reaches the registry registers them."
        return Health("warning", f"Batches whose model waits for the registry: {waiting:,}.", cure)
    return Health("ok", "None waits.")


@_needs_database
def prices(settings: Settings, engine: sa.Engine) -> Health:
    """Check that no large change of a near night's price has waited too long for a decision."""
    with reading(engine) as connection:
        if revision_of(connection) != REVISION:
            return Health("skipped", "It needs the database's upgrade.")
    if stale := stale_prices(engine, settings):
        return Health("failed", stale.message.removesuffix(CURE).strip(), CURE)
    return Health("ok", f"No large change of a near night has waited for over {settings.stale_price_days:,} days.")


@_needs_database
def push(settings: Settings, engine: sa.Engine) -> Health:
    """Check that the decided prices are live in the channel managers."""
    if not settings.pushing:
        return Health("skipped", "No connection has push = true.")
    with reading(engine) as connection:
        if revision_of(connection) != REVISION:
            return Health("skipped", "It needs the database's upgrade.")
    pushed = push_state(engine, settings) or PushState()
    if pushed.blockers:
        return Health("failed", f"{pushed.summary}. {pushed.blockers[0].cause}", pushed.blockers[0].cure)
    if pushed.failed:
        return Health("failed", f"{pushed.summary}. {pushed.failures[0].message}", "Cure that, and run nightrate push.")
    if pushed.waiting:
        return Health("warning", f"{pushed.summary}.", "Run nightrate push.")
    return Health("ok", f"{pushed.summary}.")


def accounts(settings: Settings) -> Health:
    """Check that the file of user accounts for the review page can be read."""
    try:
        found = read_accounts(settings.home)
    except UsageError as error:
        detail, _, cure = str(error).rpartition(". ")
        if not detail:
            return Health("failed", cure, "Check its owner and permissions.")
        return Health("failed", f"{detail}.", cure)
    return Health("ok", f"Accounts: {len(found):,}." if found else "None, so the page serves only this machine.")


def disk(settings: Settings) -> Health:
    """Check the free space. A migration needs room for a copy of the SQLite file."""
    folder = next(path for path in (settings.home, *settings.home.parents) if path.exists())
    if not os.access(folder, os.W_OK):
        return Health("failed", f"{folder} cannot be written.", "Check its owner, and that the disk is not read-only.")
    file = settings.home / DATABASE_FILE
    free, needed = shutil.disk_usage(folder).free, LEAST_FREE_BYTES + (file.stat().st_size if file.exists() else 0)
    if free < needed:
        detail = f"{free / 1e9:,.2f} GB free, of the {needed / 1e9:,.2f} GB needed."
        return Health("failed", detail, "Make room: move old backups away, and use nightrate prune.")
    return Health("ok", f"{free / 1e9:,.1f} GB free.")
