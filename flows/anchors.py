"""The monthly job: each property's multiplier against its competitors, for the nightly run to build on."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd
from prefect import flow

from nightrate.infra.llm.endpoint import check_usable
from nightrate.infra.settings import load_settings
from nightrate.models.anchors.monthly import check_not_backdated
from nightrate.models.core.findings import Finding
from nightrate.tasks.account import alerting, unaccounted_run
from nightrate.tasks.anchors import ask, compare, model_failures, recall, store, unjudged, weigh
from nightrate.tasks.ingest import ingest
from nightrate.tasks.validate import validate


@dataclass(frozen=True)
class Reviewed:
    rows: pd.DataFrame
    findings: list[Finding]


@flow(name="anchors", persist_result=False)
def anchors(inbox: Path | None = None, home: Path | None = None, as_of: date | None = None) -> Reviewed:
    """Review the multipliers that are due this month. Without `inbox`, from the tables that the last run stored."""
    settings = load_settings(home)
    as_of = as_of or settings.today()
    # The review has no record among the runs, where it would hide the last night's hold-backs from `status`.
    with alerting(settings, as_of, "anchors") as to_tell, unaccounted_run(settings, as_of) as run:
        check_usable(settings.llm_options)
        staged = ingest(run, inbox) if inbox else recall(run)
        check_not_backdated(staged.tables["anchors"], run.as_of)
        checked = validate(run, staged)

        review = compare(run, checked)
        questions = review.questions(checked.tables["reviews"]) if settings.llm_base_url else {}
        judgements = ask(run, questions) if questions else {}
        rows = weigh(run, checked, review.conclude(questions, judgements))
        store(run, rows)
        to_tell += model_failures(run)
        return Reviewed(rows, unjudged(run))
