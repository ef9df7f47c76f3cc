"""The steps of the monthly review of anchors. They store its multipliers and nothing else."""

from collections import defaultdict

import pandas as pd

from nightrate.expectations.inputs import Checked
from nightrate.infra.database.engine import NoDatabase
from nightrate.infra.database.inputs import facts
from nightrate.infra.database.inputs.facts import Staged
from nightrate.infra.database.inputs.stored import store_anchors, stored_portfolio
from nightrate.infra.llm import NoJudgement, open_endpoint
from nightrate.models.anchors.judgement import Judgement, Question
from nightrate.models.anchors.monthly import Review
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.tables import ANCHORS
from nightrate.models.core.wording import first_few
from nightrate.models.history.log import Log
from nightrate.models.pricing.learning import theta_of
from nightrate.tasks.runtime.step import Run, step

CACHE_FOLDER = "llm-cache"
_NAMED = 5  # properties in one finding


@step("Reading the stored tables")
def load_stored(run: Run) -> Staged:
    """Load the input tables that the last run stored."""
    portfolio = stored_portfolio(run.engine)
    if portfolio.rows.empty:
        raise NoDatabase("No properties are stored yet, and no INBOX was named.")
    return facts.stage(run.engine, [portfolio])


@step("Comparing each property with its competitors")
def start_review(run: Run, checked: Checked) -> Review:
    """Start this month's review of each property against its competitors."""
    return Review(Log.from_tables(checked.tables, run.as_of, run.settings.horizon, run.settings.config), run.as_of)


@step("Asking the language model")
def ask_language_model(run: Run, questions: dict[str, Question]) -> tuple[dict[str, Judgement], list[Finding]]:
    """Return the language model's judgement by property, and a finding for each cause of a missing answer."""
    judgements, failed = {}, defaultdict(list)
    with open_endpoint(run.settings, run.settings.home / CACHE_FOLDER) as endpoint:
        for name, question in questions.items():
            try:
                judgements[name] = endpoint.judge(question)
            except NoJudgement as failure:
                failed[str(failure)].append(name)
    findings = []
    for cause, names in failed.items():
        message = (
            f"The language model's endpoint {cause}. The multiplier stays as it was for "
            f"{first_few(names, _NAMED)}. Run nightrate anchors again to retry."
        )
        findings.append(Finding("llm_failed", Effect.NOTED, message, table=ANCHORS.name, rows=len(names)))
    return judgements, findings


@step("Weighing the multipliers against paid rates")
def add_anchors(run: Run, checked: Checked, rows: pd.DataFrame) -> pd.DataFrame:
    """Add the column `in_force`: each property's price level against the market, calibrated with its new multiplier."""
    anchors = ANCHORS.latest(pd.concat([checked.tables[ANCHORS.name], rows.loc[rows["new"], ANCHORS.names]]))
    theta = theta_of({**checked.tables, ANCHORS.name: anchors}, run.as_of, run.settings.config, run.executor)
    return rows.merge(theta[["property_id", "booked_nights"]].assign(in_force=theta["anchor"]))


@step("Storing the multipliers")
def store_multipliers(run: Run, rows: pd.DataFrame) -> None:
    """Store the price multipliers that the monthly review against competitors has set: the rows marked `new`."""
    store_anchors(run.engine, rows[rows["new"]])
