"""The steps that price the nights, audit those prices and forecast the revenue from them."""

from datetime import timedelta

import pandas as pd

from nightrate.expectations.batch import Audit, EarlierBatch, audit_batch
from nightrate.expectations.inputs import Checked
from nightrate.expectations.own import read_own_suites
from nightrate.infra.database.approval.batches import Published
from nightrate.infra.database.approval.in_force import read_in_force
from nightrate.infra.database.engine import reading
from nightrate.infra.database.inputs.stored import stored_bounds
from nightrate.infra.database.outlook import store_outlook
from nightrate.infra.system.compute import release_freed_memory
from nightrate.models.business.outlook import as_paid, outlook
from nightrate.models.core.findings import PRICES, Effect, Finding
from nightrate.models.core.tables import Tables
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.packed_nights import PackedNights
from nightrate.models.pricing.pipeline import Model
from nightrate.tasks.runtime.lifecycle import one_line
from nightrate.tasks.runtime.step import Run, step


@step("Pricing the nights")
def recommend(run: Run, model: Model, nights: PackedNights) -> pd.DataFrame:
    """Return a row per property and night, with its price and the factors behind it."""
    release_freed_memory()
    return pipeline.price_in_slices(model, nights, run.executor, release_freed_memory)


@step("Auditing the batch")
def audit_prices(run: Run, prices: pd.DataFrame, checked: Checked) -> Audit:
    """Check the batch against the prices in force, and return the prices that pass and why others do not."""
    release_freed_memory()
    with reading(run.engine) as connection:
        first = run.as_of.date() - timedelta(days=0 if run.zone_lag is None else int(run.zone_lag.max()))
        # A large run's memory peaks here, and categories take less of it than text.
        in_force = read_in_force(connection, first).astype(
            dict.fromkeys(("property_id", "currency", "status"), "category")
        )
    release_freed_memory()
    return audit_batch(
        prices,
        checked,
        as_of=run.as_of,
        horizon=run.settings.horizon,
        last_run=EarlierBatch(in_force, stored_bounds(run.engine), run.settings.max_jump),
        zone_lag=run.zone_lag,
        own_suite=read_own_suites(run.settings.home)[0].get(PRICES),
    )


def renew_outlook(run: Run, given: Tables, checked: Checked, prices: pd.DataFrame, batch: Published) -> list[Finding]:
    """Store a new revenue forecast and watch list. The batch is already published, so an error is only a finding."""
    try:
        forecast_revenue(run, as_paid(checked.tables, given), prices, batch.batch_id)
    except Exception as error:
        message = f"The revenue forecast and the watch list are still an earlier run's. {one_line(error)}"
        return [Finding("forecast_waits", Effect.NOTED, message)]
    return []


@step("Forecasting revenue")
def forecast_revenue(run: Run, tables: Tables, prices: pd.DataFrame, batch_id: int) -> None:
    """Forecast the revenue at these prices, find the properties that need a look, and store both."""
    store_outlook(run.engine, outlook(tables, prices, run.as_of), batch_id, run.as_of.date())
