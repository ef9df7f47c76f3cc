"""Record which group of the live trial each property-week was in, whether or not its prices were offered."""

from datetime import date, timedelta
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.bulk.frames import insert_frame, read_frame
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import FACTS, batches, properties, trial_weeks
from nightrate.models.core.tables import PROPERTIES, RESERVATIONS, Tables
from nightrate.models.pricing.live_trial import changed_assignments


class TrialRecord(NamedTuple):
    tables: Tables  # `properties` and `reservations`
    assignments: pd.DataFrame  # `property_id`, `week`, `trial_group` and `assigned_on`, oldest first
    as_of: pd.Timestamp  # of the latest batch: later nights may have bookings that no run has read


def record_assignments(connection: sa.Connection, prices: pd.DataFrame, batch_id: int, today: date) -> None:
    """Store the pricing experiment's group for each property and week whose group is new or changed in this batch."""
    unfinished = _assignments().where(trial_weeks.c.week > today - timedelta(weeks=1))
    earlier = read_frame(connection, unfinished)
    if len(earlier) or prices["trial_group"].notna().any():
        insert_frame(connection, trial_weeks, changed_assignments(prices, earlier).assign(batch_id=batch_id))


def read_trial(engine: sa.Engine) -> TrialRecord | None:
    """Read the live pricing experiment's record for the present portfolio, or None if none has ever run."""
    with reading(engine) as connection:
        assignments = read_frame(connection, _assignments())
        if assignments.empty:
            return None
        stays = FACTS[RESERVATIONS.name]
        since_start = stays.c.check_out > assignments["week"].min().date()
        queries = {
            PROPERTIES.name: sa.select(*properties.c[tuple(PROPERTIES.names)]).where(properties.c.active),
            RESERVATIONS.name: sa.select(*stays.c[tuple(RESERVATIONS.names)]).where(since_start),
        }
        as_of = pd.Timestamp(connection.scalar(sa.select(sa.func.max(batches.c.as_of))))
        return TrialRecord({name: read_frame(connection, query) for name, query in queries.items()}, assignments, as_of)


def _assignments() -> sa.Select:
    """Select each property and week's group in the pricing experiment, with the day it was assigned, oldest first."""
    return (
        sa.select(*trial_weeks.c["property_id", "week", "trial_group"], batches.c.as_of.label("assigned_on"))
        .join_from(trial_weeks, batches)
        .order_by(trial_weeks.c.batch_id)
    )
