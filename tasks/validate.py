"""Checks on the way in: of the inputs, of their drift, and of the approver's decisions."""

from dataclasses import replace

from nightrate.expectations.drift import check_drift
from nightrate.expectations.inputs import Checked, check_inputs
from nightrate.infra.compute import release_freed_memory
from nightrate.infra.database.inputs.facts import Staged
from nightrate.infra.database.inputs.stored import past_amounts
from nightrate.infra.database.views.history import gate
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.quality import Check
from nightrate.models.pricing.rules.coverage import unmatched
from nightrate.tasks.runtime.step import Run, step


@step("Checking the data")
def validate(run: Run, staged: Staged) -> Checked:
    """Raises `InputsRefused`, with all that it found, if the run cannot go on."""
    release_freed_memory()
    settings = run.settings
    checked = check_inputs(staged.tables, run.as_of, stale_feed_days=settings.stale_feed_days, config=settings.config)
    release_freed_memory()
    return replace(checked, findings=checked.findings + unmatched(settings.rules, staged.tables["properties"]))


@step()
def compare_with_past(run: Run, checked: Checked) -> tuple[list[Finding], list[Check]]:
    return check_drift(checked.tables, run.as_of, past_amounts(run.engine, run.as_of.date()))


@step()
def watch_gate(run: Run) -> list[Finding]:
    """The warm-up assumes that the approver behaves as before, so a shift is worth knowing."""
    shift = gate(run.engine).shift
    return [Finding("gate_shift", Effect.NOTED, shift)] if shift else []
