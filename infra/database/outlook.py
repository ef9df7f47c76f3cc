"""Store and read the latest run's revenue forecast and the properties that need a look."""

from datetime import date

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.bulk.frames import insert_frame, read_frame
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.schema import batches, concerns, forecasts
from nightrate.models.business.outlook import Outlook
from nightrate.models.business.watch import HEADINGS


def store_outlook(engine: sa.Engine, outlook: Outlook, batch_id: int, as_of: date) -> None:
    """Replace what is stored, unless the run only repeated a batch that later ones have followed."""
    with writing(engine) as connection:
        if batch_id == connection.scalar(sa.select(sa.func.max(batches.c.batch_id))):
            for table, rows in (
                (forecasts, outlook.months.assign(as_of=pd.Timestamp(as_of))),
                (concerns, outlook.concerns),
            ):
                connection.execute(table.delete())
                insert_frame(connection, table, rows[[column.name for column in table.columns]])


def stored_forecast(engine: sa.Engine) -> pd.DataFrame:
    with reading(engine) as connection:
        return read_frame(connection, sa.select(forecasts)).sort_values(["property_id", "month"], ignore_index=True)


def stored_concerns(engine: sa.Engine) -> list[dict]:
    """Return the concerns, the most pressing kind first, and within it those about the most nights."""
    query = sa.select(concerns).order_by(concerns.c.weight.desc(), concerns.c.property_id)
    with reading(engine) as connection:
        rows = [dict(row) for row in connection.execute(query).mappings()]
    return sorted(rows, key=lambda row: list(HEADINGS).index(row["kind"]))
