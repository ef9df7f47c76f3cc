"""Work out the figures of Performance and the owner's report, once for each run."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from threading import Lock
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.batches import read_trial
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.engine import reading
from nightrate.infra.database.inputs.stored import inputs_version
from nightrate.infra.database.outlook import stored_forecast
from nightrate.infra.database.schema import FACTS, LAST_BATCH, select_input
from nightrate.models.business.performance import Ledger, MonthlyLedger, ledger_of, monthly_ledger
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.tables import COMPETITORS, LISTINGS, MARKET, PROPERTIES, RESERVATIONS, Table, Tables
from nightrate.models.evaluation.lift import TrialResult, trial_results
from nightrate.models.evaluation.trial_weeks import week_outcomes


class Performance(NamedTuple):
    ledger: Ledger | None  # nothing before the first batch
    trial: list[TrialResult] | None  # nothing if no trial has run


_Result = TypeVar("_Result")
_kept: WeakKeyDictionary[sa.Engine, tuple[tuple, dict[object, Any]]] = WeakKeyDictionary()
_lock = Lock()


def performance(engine: sa.Engine, config: PricingConfig) -> Performance:
    """Return the booking figures for the Performance page, and the live trial's results. Both are cached per run."""

    def work(tables: Tables, as_of: pd.Timestamp) -> Performance:
        record = read_trial(engine)
        return Performance(ledger_of(tables, as_of, config), trial_results(week_outcomes(*record)) if record else None)

    tables = (PROPERTIES, RESERVATIONS, MARKET, COMPETITORS, LISTINGS)
    return _once(engine, "performance", tables, work) or Performance(None, None)


def twelve_months(engine: sa.Engine, first: date) -> MonthlyLedger | None:
    """Return the monthly booking figures for the owner's report, for the twelve months from `first`."""
    return _once(engine, first, (PROPERTIES, RESERVATIONS), partial(monthly_ledger, first=pd.Timestamp(first)))


def forecast(engine: sa.Engine) -> pd.DataFrame:
    """Return the revenue forecast that the last run stored."""
    kept = _once(engine, "forecast", (), lambda _tables, _as_of: stored_forecast(engine))
    return stored_forecast(engine) if kept is None else kept


def _once(
    engine: sa.Engine, name: object, needed: Sequence[Table], work: Callable[[Tables, pd.Timestamp], _Result]
) -> _Result | None:
    """Return `work` applied to the `needed` input tables, cached under `name` until the next pricing run.

    Return None if no batch of prices exists yet.
    """
    with _lock:
        version = inputs_version(engine, [RESERVATIONS.name])
        with reading(engine) as connection:
            batch = connection.execute(LAST_BATCH).first()
            if batch is None:
                return None
            if engine not in _kept or _kept[engine][0] != version:
                _kept[engine] = version, {}
            results = _kept[engine][1]
            if name in results:
                return results[name]
            queries = {table.name: select_input(table) for table in needed}
            if MARKET.name in queries:  # only its past nights count
                queries[MARKET.name] = queries[MARKET.name].where(FACTS[MARKET.name].c.stay_date < batch.as_of)
            tables = {table: read_frame(connection, query) for table, query in queries.items()}
        return results.setdefault(name, work(tables, pd.Timestamp(batch.as_of)))
