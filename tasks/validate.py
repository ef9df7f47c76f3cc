"""The steps that check a run's inputs, on their own and against the past."""

from dataclasses import replace

from nightrate.expectations.drift import check_drift
from nightrate.expectations.inputs import Checked, check_inputs
from nightrate.expectations.inspection import about_table
from nightrate.expectations.own import read_own_suites
from nightrate.infra.database.inputs.facts import Staged
from nightrate.infra.database.inputs.stored import past_amounts
from nightrate.infra.database.runs import days_leapt
from nightrate.infra.database.views.history import gate_shift
from nightrate.infra.system.compute import release_freed_memory
from nightrate.models.core.findings import Check, Effect, Finding
from nightrate.models.rules.checks import rule_findings
from nightrate.tasks.runtime.step import Run, step

_SUSPECT_LEAP = 180  # days


@step("Checking the data")
def validate(run: Run, staged: Staged) -> Checked:
    """Check the input tables. Raise `InputsRefused`, with every finding, if the run cannot go on."""
    release_freed_memory()
    settings = run.settings
    suites, unused = read_own_suites(settings.home)
    checked = check_inputs(
        staged.tables, run.as_of, stale_feed_days=settings.stale_feed_days, config=settings.config, own_suites=suites
    )
    release_freed_memory()
    idle_rules = rule_findings(settings.rules, staged.tables["properties"], run.as_of, settings.horizon)
    return replace(checked, findings=checked.findings + staged.findings + unused + idle_rules)


@step()
def compare_with_past(run: Run, checked: Checked) -> tuple[list[Finding], list[Check]]:
    """Look for stale feeds, drift, restated amounts, a leap in the run's date and a shift in how the host decides."""
    findings, checks = check_drift(checked.tables, run.as_of, past_amounts(run.engine, run.as_of.date()))
    if (days := days_leapt(run.engine, run.as_of.date())) > _SUSPECT_LEAP:
        detail = f"This run is as of {run.as_of:%Y-%m-%d}, which is {days:,} days later than the last batch suggests"
        findings.append(about_table("date_leap", None, detail))
    if shift := gate_shift(run.engine):  # the warm-up assumes that the approver behaves as before
        findings.append(Finding("gate_shift", Effect.NOTED, shift))
    return findings, checks
