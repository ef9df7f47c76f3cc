"""Store and read what the last run found: its forecast, the properties that need a look, move limits and events."""

from datetime import date
from typing import TYPE_CHECKING

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.bulk.frames import frame_of, insert_frame
from nightrate.infra.database.engine import rows_of, writing
from nightrate.infra.database.schema import LAST_BATCH_ID, concerns, forecasts, found_events, move_limits
from nightrate.models.business.watch import HEADINGS
from nightrate.models.trust.summary import describe_limit

if TYPE_CHECKING:  # it loads SciPy, which would slow `status`
    from nightrate.models.business.outlook import Outlook


def store_outlook(engine: sa.Engine, outlook: "Outlook", batch_id: int, as_of: date) -> None:
    """Replace the stored revenue forecast and warnings about properties, unless a later batch of prices exists."""
    with writing(engine) as connection:
        if batch_id == connection.scalar(LAST_BATCH_ID):
            months = outlook.months.assign(as_of=pd.Timestamp(as_of))
            _replace(connection, {forecasts: months, concerns: outlook.concerns})


def stored_forecast(engine: sa.Engine) -> pd.DataFrame:
    """Read the last run's revenue forecast, with a row for each property and month."""
    return frame_of(engine, sa.select(forecasts)).sort_values(["property_id", "month"], ignore_index=True)


def stored_concerns(engine: sa.Engine) -> list[dict]:
    """Read the last run's warnings about properties, the most pressing kind first, and then by their nights."""
    query = sa.select(concerns).order_by(concerns.c.weight.desc(), concerns.c.property_id)
    return sorted((row._asdict() for row in rows_of(engine, query)), key=lambda row: list(HEADINGS).index(row["kind"]))


def replace_learned(engine: sa.Engine, limits: pd.DataFrame, events: pd.DataFrame) -> None:
    """Replace the stored limits on each property's price changes, and the stored high-demand events, by these."""
    with writing(engine) as connection:
        _replace(connection, {move_limits: limits, found_events: events})


def read_move_limits(engine: sa.Engine) -> dict[str, str]:
    """Return, for each property, a sentence that says how far its prices may move."""
    rows = rows_of(engine, sa.select(move_limits).order_by(move_limits.c.property_id))
    return {property_id: describe_limit(limit, to_go) for property_id, limit, to_go in rows}


def read_events(engine: sa.Engine) -> pd.DataFrame:
    """Read the high-demand events that the last run detected from past rates paid, the soonest to recur first."""
    events = frame_of(engine, sa.select(found_events)).astype({"nights": int})
    return events.sort_values(["next_night", "first_night", "cluster_id"], ascending=[True, False, True])


def _replace(connection: sa.Connection, contents: dict[sa.Table, pd.DataFrame]) -> None:
    """Replace all the rows of each table by those of its frame."""
    for table, rows in contents.items():
        connection.execute(table.delete())
        insert_frame(connection, table, rows[table.c.keys()])
