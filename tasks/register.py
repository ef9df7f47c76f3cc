"""Putting the calibration and its model in MLflow."""

from typing import NamedTuple

import pandas as pd

from nightrate.infra.registry import champion, tracking
from nightrate.infra.registry.champion import Notes
from nightrate.infra.registry.stored_model import StoredModel
from nightrate.models.pricing import nights_to_price
from nightrate.tasks.contest import Contest
from nightrate.tasks.step import Run, step


class Registration(NamedTuple):
    run_id: str
    version: str  # the one that gives the batch's prices
    calibrated: str  # tonight's calibration: the same, unless the old champion priced


@step("Registering the model")
def register(run: Run, contest: Contest, nights: pd.DataFrame) -> Registration:
    challenger, (outcome, kept, verdict, _) = contest.challenger, contest.ruling
    as_of = str(challenger.as_of)
    record = challenger.record({f"contest_{n}": value for n, value in verdict._asdict().items()} if verdict else {})
    notes = Notes(as_of, challenger.key, outcome, lost_to=kept.number if kept and not contest.standing.pinned else "")
    own = nights_to_price(challenger.calibration, run.settings.horizon) if kept else nights
    with tracking.open_run(run.settings, f"{as_of} {run.settings.agent}", "nightly") as run_id:
        tracking.log_record(record)
        priced = calibrated = tracking.log_version(run_id, "model", StoredModel(challenger.model, own), notes.tags())
        if kept:
            # The champion's own version holds its own morning's nights, and could not give this batch again.
            carried = Notes(as_of, carries=kept.number)
            priced = tracking.log_version(run_id, "carried", StoredModel(contest.winner, nights), carried.tags())
    return Registration(run_id, priced, calibrated)


@step("Naming the champion")
def crown(run: Run, contest: Contest, registration: Registration) -> None:
    champion.enter(run.settings, registration.calibrated, won=contest.ruling.kept is None)
