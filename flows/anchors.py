"""The monthly job: each property's multiplier against its competitors, for the nightly run to build on."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd
from prefect import flow

from nightrate.infra.llm import check_usable
from nightrate.infra.settings import load_settings
from nightrate.models.anchors.monthly import check_not_backdated
from nightrate.models.core.findings import Effect, Finding
from nightrate.tasks.anchors import ask, compare, recall, store, weigh
from nightrate.tasks.ingest import ingest_and_stage
from nightrate.tasks.runtime.lifecycle import alerting, unrecorded_run
from nightrate.tasks.validate import validate


@dataclass(frozen=True)
class Reviewed:
    """The result of the monthly review: a row per property, and what went wrong."""

    rows: pd.DataFrame
    findings: list[Finding]


@flow(name="anchors", persist_result=False)
def anchors(inbox: Path | None = None, home: Path | None = None, as_of: date | None = None) -> Reviewed:
    """Review the multipliers that are due this month. Without `inbox`, from the tables that the last run stored."""
    settings = load_settings(home)
    as_of = as_of or settings.today()
    # The review has no record among the runs, where it would hide the last night's hold-backs from `status`.
    with alerting(settings, as_of, "anchors") as to_tell, unrecorded_run(settings, as_of) as run:
        check_usable(settings.llm_options)
        staged, found = ingest_and_stage(run, inbox) if inbox else (recall(run), [])
        check_not_backdated(staged.tables["anchors"], run.as_of)
        checked = validate(run, staged)

        review = compare(run, checked)
        questions = review.questions(checked.tables["reviews"]) if settings.llm_base_url else {}
        judgements, unanswered = ask(run, questions) if questions else ({}, [])
        rows = weigh(run, checked, review.conclude(questions, judgements))
        store(run, rows)
        to_tell += unanswered  # the nightly run alerts of the data's faults
        held_back = [finding for finding in found + checked.findings if finding.effect is Effect.HELD_BACK]
        return Reviewed(rows, held_back + unanswered)
