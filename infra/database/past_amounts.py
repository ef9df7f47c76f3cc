"""A sample of what earlier runs stored as the rent of finished stays."""

from datetime import date

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import FACTS

_FROM_EACH_END = 250


def past_amounts(engine: sa.Engine, before: date) -> pd.Series:
    """By reservation_id. The ids come from both ends of the key's index, which spares reading the table."""
    stays = FACTS["reservations"].c
    paid = sa.select(stays.reservation_id, stays.amount).where(
        stays.status == "confirmed", stays.amount > 0, stays.check_out < before
    )
    amounts: dict[str, float] = {}
    with reading(engine) as connection:
        for order in (stays.reservation_id.asc(), stays.reservation_id.desc()):
            amounts |= {row[0]: row[1] for row in connection.execute(paid.order_by(order).limit(_FROM_EACH_END))}
    return pd.Series(amounts, index=pd.Index(amounts, dtype="str"), dtype="float64")
