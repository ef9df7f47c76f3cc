"""The two gates: the inputs on their way in, and the batch on its way out."""

import pandas as pd

from nightrate.expectations.batch import audit_batch, without_failures
from nightrate.expectations.drift import check_drift
from nightrate.expectations.inputs import Checked, InputsRefused, check_inputs
from nightrate.infra.compute import release_freed_memory
from nightrate.infra.database.approval.batches import prices_in_force
from nightrate.infra.database.inputs.facts import Staged
from nightrate.infra.database.inputs.stored import past_amounts
from nightrate.infra.database.views.history import gate
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.pricing.rules.coverage import unmatched
from nightrate.tasks.step import Run, step


@step("Checking the data")
def validate(run: Run, staged: Staged) -> Checked:
    try:
        checked = check_inputs(
            staged.tables, run.as_of, stale_feed_days=run.settings.stale_feed_days, config=run.settings.config
        )
    except InputsRefused as refusal:
        run.flagged, run.checks = refusal.flagged, refusal.checks
        raise
    run.findings += checked.findings + unmatched(run.settings.rules, staged.tables["properties"])
    run.flagged, run.checks = checked.flagged, checked.checks
    release_freed_memory()
    return checked


@step()
def compare_with_past(run: Run, checked: Checked) -> None:
    findings, checks = check_drift(checked.tables, run.as_of, past_amounts(run.engine, run.as_of.date()))
    run.findings += findings
    run.checks = [*checked.checks, *checks]


@step("Auditing the batch")
def audit(run: Run, prices: pd.DataFrame, checked: Checked) -> pd.DataFrame:
    """The prices of the properties that pass."""
    release_freed_memory()
    findings = audit_batch(
        prices,
        checked.tables["properties"],
        prices_in_force(run.engine),
        as_of=run.as_of,
        horizon=run.settings.horizon,
        max_jump=run.settings.max_jump,
        zone_lag=run.zone_lag,
    )
    passed = without_failures(prices, findings)
    run.findings += findings
    return passed


@step()
def watch_gate(run: Run) -> None:
    """The warm-up assumes that the approver behaves as before, so a shift is worth knowing."""
    if shift := gate(run.engine).shift:
        run.findings.append(Finding("gate_shift", Effect.NOTED, shift))
