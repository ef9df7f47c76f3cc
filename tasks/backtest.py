"""The steps of a backtest. They read the inbox and the fetched copies, and write only the report."""

from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from nightrate.expectations.inputs import check_inputs
from nightrate.infra.readers.inbox import merge
from nightrate.infra.reports.backtest import backtest_page
from nightrate.infra.reports.page import keep
from nightrate.infra.settings import Settings
from nightrate.infra.sources.gathering import gather
from nightrate.models.core.as_of import morning_of
from nightrate.models.core.findings import Effect, held_back
from nightrate.models.core.tables import Tables
from nightrate.models.evaluation import backtest
from nightrate.models.evaluation.backtest import Backtest, Replay
from nightrate.models.evaluation.hindsight import Hindsight
from nightrate.tasks.runtime.step import progress, step


@step("Reading the inbox")
def read_log(settings: Settings, inbox: Path) -> Tables:
    """Read the inbox and the downloaded data, and merge them into the input tables."""
    return merge(gather(inbox, settings).files)


@step("Finding what became of each night")
def find_outcomes(settings: Settings, tables: Tables) -> Hindsight:
    """Check the whole log as of today, and return the outcomes that the replayed prices are scored against."""
    checked = check_inputs(tables, morning_of(settings.today()))
    for finding in checked.findings:
        if finding.effect in (Effect.HELD_BACK, Effect.SET_ASIDE):
            progress.warning("%s", finding.message)
    return Hindsight.from_tables(checked.tables)


@step("Replaying a past morning")
def replay(settings: Settings, tables: Tables, as_of: pd.Timestamp, hindsight: Hindsight) -> Replay:
    """Check and price the log as it stood on one past morning, and score those prices."""
    checked = check_inputs(tables, as_of)
    if held := held_back(checked.findings):
        progress.warning("Properties held back as of %s, and not scored: %d", as_of.date(), len(held))
    return backtest.replay(checked.tables, as_of, settings.config, hindsight)


@step("Writing the report")
def write_report(settings: Settings, inbox: Path, result: Backtest) -> Path:
    """Save the backtest's page among the home's reports, and return its path."""
    page = backtest_page(result, settings.config, f"Inbox: {inbox} · Run at {datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC")
    return keep(settings.reports, f"backtest-{settings.today()}-{settings.agent}", page)
