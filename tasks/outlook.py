"""After a batch is out, forecast the revenue and find the properties that need a look."""

import pandas as pd

from nightrate.expectations.inputs import Checked
from nightrate.infra.database.approval.publishing.batches import Published
from nightrate.infra.database.outlook import store_outlook
from nightrate.models.business.outlook import as_paid, outlook
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.tables import Tables
from nightrate.tasks.runtime.lifecycle import one_line
from nightrate.tasks.runtime.step import Run, step


def look_ahead(run: Run, given: Tables, checked: Checked, prices: pd.DataFrame, batch: Published) -> list[Finding]:
    """Renew the stored outlook. The batch is out, so a fault here is a finding, and the run has not failed."""
    try:
        forecast_revenue(run, as_paid(checked.tables, given), prices, batch.batch_id)
    except Exception as error:
        message = (
            f"The revenue forecast and the properties that need a look are still an earlier run's. {one_line(error)}"
        )
        return [Finding("forecast_waits", Effect.NOTED, message)]
    return []


@step("Forecasting revenue")
def forecast_revenue(run: Run, tables: Tables, prices: pd.DataFrame, batch_id: int) -> None:
    store_outlook(run.engine, outlook(tables, prices, run.as_of), batch_id, run.as_of.date())
