"""What the last run learned that a host can read: how far each property's prices may move, and the events found."""

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.bulk.frames import insert_frame, read_frame
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.schema import found_events, move_limits
from nightrate.models.trust.standing import standing


def replace_learned(engine: sa.Engine, limits: pd.DataFrame, events: pd.DataFrame) -> None:
    """Store this run's move limits and found events in place of the last run's."""
    with writing(engine) as connection:
        for table, rows in ((move_limits, limits), (found_events, events)):
            connection.execute(table.delete())
            insert_frame(connection, table, rows[table.c.keys()])


def read_standings(engine: sa.Engine) -> dict[str, str]:
    """Return by property how far its prices may move, in words."""
    with reading(engine) as connection:
        rows = connection.execute(sa.select(move_limits).order_by(move_limits.c.property_id))
        return {property_id: standing(limit, to_go) for property_id, limit, to_go in rows}


def read_events(engine: sa.Engine) -> pd.DataFrame:
    """Return the events, those that come soonest first."""
    with reading(engine) as connection:
        events = read_frame(connection, sa.select(found_events))
    return events.astype({"nights": int}).sort_values(
        ["next_night", "first_night", "cluster_id"], ascending=[True, False, True]
    )
