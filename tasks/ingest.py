"""From the inbox to the database. Rows are staged first, and stored only once they have been checked."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from nightrate.expectations.inputs import Checked
from nightrate.infra.cache import Cache
from nightrate.infra.compute import release_freed_memory
from nightrate.infra.database.engine import CACHE_FOLDER
from nightrate.infra.database.inputs import facts
from nightrate.infra.database.inputs.facts import Staged
from nightrate.infra.readers.inbox import Inbox, read_inbox
from nightrate.infra.sources.catalogue import kept_copies
from nightrate.infra.sources.refresh import refresh_sources
from nightrate.models.core.days import local_dates
from nightrate.models.core.findings import Finding
from nightrate.models.core.tables import PROPERTIES
from nightrate.tasks.runtime.step import Run, progress, step


@step("Fetching the sources")
def fetch(run: Run) -> list[Finding]:
    """Bring the copies of calendars, files and queries up to date."""
    return refresh_sources(run.settings)


@step("Reading the inbox")
def ingest(run: Run, inbox: Path) -> Inbox:
    cache = Cache(run.settings.home / CACHE_FOLDER)
    arrived = read_inbox(inbox, run.settings.read_options, kept_copies(run.settings), cache)
    if arrived.ignored:
        progress.warning("Not read, because they are no table or known export: %s", ", ".join(arrived.ignored[:10]))
    return arrived


def on_local_dates(run: Run, arrived: Inbox) -> Run:
    """The run as of the properties' own dates, which only their file can tell."""
    listed = [file.rows for file in arrived.files if file.table == PROPERTIES.name]
    if not listed:
        return run
    as_of, zone_lag = local_dates(pd.concat(listed), datetime.now(UTC), run.settings.timezone)
    return replace(run, as_of=as_of, zone_lag=zone_lag if len(zone_lag) else None)


@step()
def stage(run: Run, arrived: Inbox) -> Staged:
    return facts.stage(run.engine, arrived.files, run.as_of.date())


def ingest_and_stage(run: Run, inbox: Path) -> tuple[Staged, list[Finding]]:
    """For a flow that keeps no journal."""
    arrived = ingest(run, inbox)
    staged = stage(run, arrived)
    arrived.files.clear()  # Prefect would keep the rows until the flow ends
    return staged, arrived.findings


@step("Storing the inputs")
def store(run: Run, staged: Staged, checked: Checked) -> None:
    release_freed_memory()
    facts.store(run.engine, staged, checked.rejected)
    release_freed_memory()
