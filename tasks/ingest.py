"""From the inbox to the database. Rows are staged first, and stored only once they have been checked."""

from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from nightrate.expectations.inputs import Checked
from nightrate.infra.cache import Cache
from nightrate.infra.compute import release_freed_memory
from nightrate.infra.database.engine import CACHE_FOLDER
from nightrate.infra.database.inputs import facts
from nightrate.infra.database.inputs.facts import Staged
from nightrate.infra.readers.inbox import read_inbox
from nightrate.infra.sources.catalogue import kept_copies
from nightrate.models.core.days import local_dates
from nightrate.models.core.tables import PROPERTIES
from nightrate.tasks.step import Run, progress, step


@step("Reading the inbox")
def ingest(run: Run, inbox: Path, by_the_clock: bool = False) -> Staged:
    """`by_the_clock` moves the run to the properties' own dates, which only their file can tell."""
    cache = Cache(run.settings.home / CACHE_FOLDER)
    found = read_inbox(inbox, run.settings.read_options, kept_copies(run.settings), cache)
    run.findings += found.findings
    if found.ignored:
        progress.warning("Not read, because they are no table or known export: %s", ", ".join(found.ignored[:10]))
    listed = [file.rows for file in found.files if file.table == PROPERTIES.name]
    if by_the_clock and listed:
        run.as_of, zone_lag = local_dates(pd.concat(listed), datetime.now(UTC), run.settings.timezone)
        run.zone_lag = zone_lag if len(zone_lag) else None
    staged = facts.stage(run.engine, found.files, run.as_of.date())
    run.row_counts = {name: len(rows) for name, rows in staged.tables.items()}
    del found
    release_freed_memory()
    return staged


@step("Storing the inputs")
def store(run: Run, staged: Staged, checked: Checked) -> None:
    release_freed_memory()
    facts.store(run.engine, staged, checked.rejected)
    release_freed_memory()
