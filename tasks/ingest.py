"""The steps that bring the inbox into the database. Rows are stored only once they have been checked."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import pandas as pd

from nightrate.expectations.inputs import Checked
from nightrate.expectations.own import read_own_suites
from nightrate.infra.connections.inbound.pull import pull_connections
from nightrate.infra.database.engine import has_rows, reading
from nightrate.infra.database.inputs import facts
from nightrate.infra.database.inputs.facts import Staged
from nightrate.infra.database.schema import properties
from nightrate.infra.database.state.packed import decisions_of, pack_new_entries
from nightrate.infra.database.views.history import last_seen
from nightrate.infra.readers.inbox import Inbox, survey
from nightrate.infra.setup.first_files import FILE_NAME, save_new, whole_file
from nightrate.infra.setup.suggestions import suggest
from nightrate.infra.sources.gathering import gather
from nightrate.infra.sources.markets import fetch_markets, total_dollars
from nightrate.infra.sources.refresh import refresh_sources
from nightrate.infra.system.compute import release_freed_memory
from nightrate.models.core.days import local_dates
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.tables import DECISIONS, PROPERTIES
from nightrate.models.pricing import chunks
from nightrate.tasks.push import keep_changed_prices
from nightrate.tasks.runtime.step import Run, progress, step

_MOST_HELD_DECISIONS = 200_000


@step("Fetching the sources")
def fetch(run: Run) -> list[Finding]:
    """Download calendars, files, queries and channel managers' data, and keep the prices that the host set there."""
    fetched = [*refresh_sources(run.settings), *pull_connections(run.settings, run.as_of.date())]
    return [*fetched, *keep_changed_prices(run)]


@step("Reading the inbox")
def ingest(run: Run, inbox: Path) -> Inbox:
    """Read the inbox's files and the downloaded data, first drafting properties.csv if a new home needs one."""
    drafted = _draft_properties(run, inbox) if run.settings.connections else []
    arrived = gather(inbox, run.settings)
    arrived.findings.extend(drafted)
    if arrived.ignored:
        progress.warning("Not read, because they are no table or known export: %s", ", ".join(arrived.ignored[:10]))
    return arrived


def add_markets(run: Run, arrived: Inbox) -> list[Finding]:
    """Buy each cluster's market data, append it to `arrived.files`, and return findings about any failures.

    Only the properties' file can tell where each cluster lies.
    """
    listed = [file.rows for file in arrived.files if file.table == PROPERTIES.name]
    if not listed:
        return []
    before = total_dollars(run.settings)
    if run.settings.markets:
        progress.info("Fetching the markets")
    files, findings = fetch_markets(run.engine, run.settings, PROPERTIES.latest(pd.concat(listed, ignore_index=True)))
    if spent := round(total_dollars(run.settings) - before, 2):
        progress.warning("AirROI bills about $%.2f for this run's calls. Today's later runs reuse the answers.", spent)
    arrived.files.extend(files)
    return findings


def _draft_properties(run: Run, inbox: Path) -> list[Finding]:
    """Draft `properties.csv` from the connections' listings, but only before the first stored run.

    Later, a missing file means that the host's own bounds were lost.
    """
    if not inbox.is_dir() or any(path.name.lower().startswith(PROPERTIES.name) for path in inbox.iterdir()):
        return []
    with reading(run.engine) as connection:
        if has_rows(connection, properties):
            return []
    suggested = suggest(survey(inbox, run.settings.read_options), run.settings).rows
    if suggested.empty or not save_new(inbox / FILE_NAME, whole_file(suggested)):
        return []
    message = (
        f"There was no {FILE_NAME}, so it was drafted from your connection's listings, in {inbox}. "
        "Confirm rooms, min_price and max_price there before you approve."
    )
    return [Finding("properties_drafted", Effect.NOTED, message, PROPERTIES.name)]


def on_local_dates(run: Run, arrived: Inbox) -> Run:
    """Return the run as of each property's local date, from the time zones in the properties' file."""
    listed = [file.rows for file in arrived.files if file.table == PROPERTIES.name]
    if not listed:
        return run
    as_of, zone_lag = local_dates(pd.concat(listed), datetime.now(UTC), run.settings.timezone)
    return replace(run, as_of=as_of, zone_lag=zone_lag if len(zone_lag) else None)


@step()
def with_chunked_decisions(run: Run, arrived: Inbox) -> Run:
    """Return the run, set to load past price decisions a few properties at a time if the data is large.

    It is left as it is if the user's own validation suite needs all the decisions at once.
    """
    listed = [file.rows for file in arrived.files if file.table == PROPERTIES.name]
    is_large = sum(map(len, listed)) >= 2 * chunks.CHUNK_PROPERTIES or last_seen(run.engine) > _MOST_HELD_DECISIONS
    if not (listed and is_large) or DECISIONS.name in read_own_suites(run.settings.home)[0]:
        return run
    progress.info("Reading the new decisions")
    pack_new_entries(run.engine)
    release_freed_memory()
    return replace(run, decisions_of=partial(decisions_of, run.engine))


@step("Merging with the stored inputs")
def stage(run: Run, arrived: Inbox) -> Staged:
    """Merge the rows of the newly read input files with those in the database, in memory and without writing."""
    return facts.stage(run.engine, arrived.files, run.as_of.date(), with_decisions=run.decisions_of is None)


def ingest_and_stage(run: Run, inbox: Path) -> tuple[Staged, list[Finding]]:
    """Read the input files, merge them in memory with the database's rows, and return that with the files' findings."""
    arrived = ingest(run, inbox)
    staged = stage(run, arrived)
    arrived.files.clear()  # Prefect would keep the rows until the flow ends
    return staged, arrived.findings


@step("Storing the inputs")
def store(run: Run, staged: Staged, checked: Checked) -> None:
    """Write the new input rows to the database, except those that the checks rejected."""
    release_freed_memory()
    facts.store(run.engine, staged, checked.rejected)
    release_freed_memory()
