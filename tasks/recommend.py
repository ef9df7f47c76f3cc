"""From a model to prices, and their audit on the way out."""

import pandas as pd

from nightrate.expectations.batch import audit_batch, without_failures
from nightrate.expectations.inputs import Checked
from nightrate.infra.compute import release_freed_memory
from nightrate.infra.database.approval.batches import prices_in_force
from nightrate.models.core.findings import Finding
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.pipeline import Model
from nightrate.tasks.runtime.step import Run, step


@step("Pricing the nights")
def recommend(run: Run, model: Model, nights: pd.DataFrame) -> pd.DataFrame:
    release_freed_memory()
    return pipeline.price_in_slices(model, nights, run.executor)


@step("Auditing the batch")
def audit(run: Run, prices: pd.DataFrame, checked: Checked) -> tuple[pd.DataFrame, list[Finding]]:
    """The prices of the properties that pass, and why the others do not."""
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
    return without_failures(prices, findings), findings
