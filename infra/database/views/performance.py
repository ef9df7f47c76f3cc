"""What the Performance page shows. Only a run changes it, so it is worked out once for each."""

from threading import Lock
from typing import NamedTuple
from weakref import WeakKeyDictionary

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.trial import read_trial
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import FACTS, batches, runs
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.tables import COMPETITORS, LISTINGS, MARKET, PROPERTIES, RESERVATIONS, Table
from nightrate.models.evaluation.lift import TrialResult, trial_results
from nightrate.models.evaluation.performance import Ledger, ledger_of
from nightrate.models.evaluation.trial_weeks import week_outcomes


class Performance(NamedTuple):
    ledger: Ledger | None  # nothing before the first batch
    trial: list[TrialResult] | None  # nothing if no trial has run


_kept: WeakKeyDictionary[sa.Engine, tuple[tuple, Performance]] = WeakKeyDictionary()
_lock = Lock()


def performance(engine: sa.Engine, config: PricingConfig) -> Performance:
    with _lock:
        with reading(engine) as connection:
            batch = connection.execute(sa.select(batches).order_by(batches.c.batch_id.desc()).limit(1)).first()
            if batch is None:
                return Performance(None, None)
            run_id = connection.scalar(sa.select(sa.func.max(runs.c.run_id)).where(runs.c.outcome.is_not(None)))
            version = (batch.batch_id, run_id)
            if engine in _kept and _kept[engine][0] == version:
                return _kept[engine][1]
            tables = {
                table.name: read_frame(connection, _rows(table, batch))
                for table in (PROPERTIES, RESERVATIONS, MARKET, COMPETITORS, LISTINGS)
            }
        record = read_trial(engine)
        trial = trial_results(week_outcomes(*record)) if record else None
        result = Performance(ledger_of(tables, pd.Timestamp(batch.as_of), config), trial)
        _kept[engine] = version, result
        return result


def _rows(table: Table, batch: sa.Row) -> sa.Select:
    stored = FACTS[table.name]
    query = sa.select(*stored.c[tuple(table.names)])
    if table is PROPERTIES:
        return query.where(stored.c.active)
    return query.where(stored.c.stay_date < batch.as_of) if table is MARKET else query
