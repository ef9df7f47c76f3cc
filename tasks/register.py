"""The steps after a batch is committed: approval by rule, and registration in MLflow.

They read only the spool, a folder in the home, so they can also finish the batch of a run that was killed.
None of them can stop the prices: what fails waits in the spool for a later run.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from nightrate.infra.database.approval import batches
from nightrate.infra.database.approval.batches import Published
from nightrate.infra.database.approval.deciding.auto_approval import FOR_APPROVAL, approve_by_rule
from nightrate.infra.database.runs import Batch, last_batch_id, mark_interrupted, pending_in
from nightrate.infra.registry import registration, spool
from nightrate.infra.registry.champion import Notes
from nightrate.infra.registry.outage import Outage, as_registry_down
from nightrate.infra.registry.registration import CALIBRATED, CARRIED, Registration
from nightrate.infra.registry.spool import Spooled
from nightrate.infra.registry.stored_model import price_files
from nightrate.infra.registry.tracking import RESTATED_FILE
from nightrate.infra.system.faults import DatabaseDown, DiskFull, RegistryDown
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.fingerprint import digest_of
from nightrate.models.pricing.pipeline import price_in_slices
from nightrate.models.rules.coverage import NO_RULE
from nightrate.tasks.champion import ChampionComparison
from nightrate.tasks.publish import Draft
from nightrate.tasks.runtime.step import Run, progress, step


@step("Saving the model")
def spool_follow_up(run: Run, draft: Draft, comparison: ChampionComparison, prices: pd.DataFrame) -> Spooled:
    """Save the model and the rule-approved rows to a folder, so that a later run can finish a killed run's batch.

    `prices` are from before the audit.
    """
    spooled = spool.place(run.settings, last_batch_id(run.engine), draft.publish_key)
    challenger, aliases, ruling = comparison
    as_of, kept, scores = str(challenger.as_of), ruling.kept, ruling.holdout._asdict() if ruling.holdout else {}
    metrics = {f"contest_{name}": value for name, value in scores.items() if np.isfinite(value)}
    record = challenger.record(metrics, None if ruling.restated is None else {RESTATED_FILE: ruling.restated})
    notes = Notes(as_of, challenger.key, ruling.outcome, lost_to=kept.number if kept and not aliases.pinned else "")
    own = price_in_slices(challenger.model, challenger.learned.nights) if kept else prices
    models = {CALIBRATED: (challenger.version_files(own), notes)}
    if kept:
        # The champion's own version holds its own morning's prices, and could not give this batch again.
        models[CARRIED] = price_files(prices), Notes(as_of, carries=kept.number)
    covered = draft.prices.loc[draft.prices["approving_rule"] != NO_RULE, FOR_APPROVAL]
    with spool.filling(spooled) as folder:
        name = f"{as_of} {run.settings.agent}"
        registration.write(folder, name, record, models, inputs=challenger.tables, prices=draft.prices)
        if len(covered):
            covered.to_parquet(_approvals(run, folder), index=False)
    return spooled


def catch_up(run: Run) -> Outage:
    """Finish the approvals and registrations that earlier runs left undone, and return MLflow's faults, if any."""
    if dead := close_dead_runs(run):
        progress.warning("Never finished, and now marked as interrupted: run %s.", ", ".join(map(str, dead)))
    if waiting := unfinished_batches(run):
        progress.info("Finishing what an earlier run left")
    for spooled, batch in waiting:
        auto_approve(run, spooled, batch)
    return register_in_order(run, waiting, Outage())


def follow_up(run: Run, published: Published, outage: Outage) -> tuple[Published, Outage, list[Finding]]:
    """Approve a published batch's prices by rule, and register its model in MLflow.

    The returned batch counts as offered only what is left for a person.
    """
    try:
        waiting = unfinished_batches(run)
        for spooled, batch in waiting:
            if batch.batch_id == published.batch_id and (left := auto_approve(run, spooled, batch)) is not None:
                published = published._replace(offered=left)
        return published, register_in_order(run, waiting, outage), []
    except (DatabaseDown, DiskFull) as fault:  # the batch is published, so the run has not failed
        message = (
            f"Batch {published.batch_id} is published, but its approval by rule or its registration waits. {fault}"
        )
        return published, outage, [Finding("follow_up_waits", Effect.NOTED, message)]


@step()
def close_dead_runs(run: Run) -> list[int]:
    """Mark earlier runs that never finished as interrupted, and return their ids."""
    return mark_interrupted(run.engine, before=run.run_id)


@step()
def unfinished_batches(run: Run) -> list[tuple[Spooled, Batch]]:
    """Return the published price batches whose model is saved on disk but not yet in MLflow, oldest first.

    Every other saved model's folder is deleted.
    """
    spool.clear_partial(run.settings)
    waiting = []
    for spooled in spool.all_spooled(run.settings):
        if (batch := spooled.batch(run.engine)) and not batch.registered:
            waiting.append((spooled, batch))
        else:
            spooled.remove()
    return waiting


@step()
def auto_approve(run: Run, spooled: Spooled, batch: Batch) -> int | None:
    """Approve the batch's prices that the host's auto-approval rules cover, and count those still pending.

    Returns None if no rule applied.
    """
    file = _approvals(run, spooled.folder)
    if not file.exists():
        return None
    if approved := approve_by_rule(run.engine, batch.batch_id, pd.read_parquet(file), run.settings.rules):
        progress.info("Small changes approved by your rules: %s", f"{approved:,}")
    left = pending_in(run.engine, batch.batch_id)
    file.unlink()
    return left


def _approvals(run: Run, folder: Path) -> Path:
    """Return the path of the Parquet file in `folder` that lists the prices to approve automatically.

    Its name depends on the rules, so changed rules leave the prices to a person.
    """
    return folder / f"approvals-{digest_of([rule.model_dump_json() for rule in run.settings.rules])[:12]}.parquet"


def register_in_order(run: Run, waiting: list[tuple[Spooled, Batch]], outage: Outage) -> Outage:
    """Register each waiting batch's model in MLflow until a transient error, and return the fault and how many wait."""
    left, latest = len(waiting), outage.fault
    for spooled, batch in waiting:
        try:
            note_registration(run, spooled, batch, register(run, spooled, batch))
        except RegistryDown as fault:
            latest = fault
            if fault.transient:  # else the fault may lie in this one folder, which must not block the rest
                break
        else:
            left -= 1
    return Outage(latest, outage.fallback, left)


@step("Registering the model")
def register(run: Run, spooled: Spooled, batch: Batch) -> Registration:
    """Log a price batch's calibration and model, saved on disk, to MLflow. Raise `RegistryDown` on any failure."""
    with as_registry_down():
        return registration.register(run.settings, spooled.folder, batch)


@step()
def note_registration(run: Run, spooled: Spooled, batch: Batch, registered: Registration) -> None:
    """Record the MLflow run and model version on the batch, and remove its spool folder."""
    batches.record_registration(run.engine, batch.batch_id, *registered)
    spooled.remove()
