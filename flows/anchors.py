"""The monthly flow, which judges each property against its competitors and stores a multiplier for its anchor."""

from datetime import date
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from prefect import flow

from nightrate.infra.llm import check_usable
from nightrate.infra.settings import load_settings
from nightrate.models.anchors.monthly import check_not_backdated
from nightrate.models.core.findings import Effect, Finding
from nightrate.tasks.anchors import add_anchors, ask_language_model, load_stored, start_review, store_multipliers
from nightrate.tasks.ingest import ingest_and_stage
from nightrate.tasks.runtime.lifecycle import alerting, unrecorded_run
from nightrate.tasks.validate import validate


class Reviewed(NamedTuple):
    """The result of the monthly review: a row per property, and what went wrong."""

    rows: pd.DataFrame
    findings: list[Finding]


@flow(name="anchors", persist_result=False)
def anchors(inbox: Path | None = None, home: Path | None = None, as_of: date | None = None) -> Reviewed:
    """Re-estimate each property's price relative to its competitors', once a month, and store and return it.

    Without `inbox`, it uses the tables that the last run stored.
    """
    settings = load_settings(home)
    as_of = as_of or settings.today()
    # It is not recorded as a run, because `status` would then show it in place of the last nightly run.
    with alerting(settings, as_of, "anchors") as to_alert, unrecorded_run(settings, as_of) as run:
        check_usable(settings)
        staged, found = ingest_and_stage(run, inbox) if inbox else (load_stored(run), [])
        check_not_backdated(staged.tables["anchors"], run.as_of)
        checked = validate(run, staged)

        review = start_review(run, checked)
        questions = review.questions(checked.tables["reviews"]) if settings.llm_base_url else {}
        judgements, unanswered = ask_language_model(run, questions) if questions else ({}, [])
        rows = add_anchors(run, checked, review.conclude(questions, judgements))
        store_multipliers(run, rows)
        to_alert += unanswered  # faults of the data are the nightly run's to report
        held_back = [finding for finding in found + checked.findings if finding.effect is Effect.HELD_BACK]
        return Reviewed(rows, held_back + unanswered)
