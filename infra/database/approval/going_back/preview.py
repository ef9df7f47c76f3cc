"""Work out what an undo or a revert would do to the prices in force, before it is done."""

from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import SETS_PRICE, UNDER_OVERRIDE, last_decision_id
from nightrate.infra.database.approval.selection import same_night
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.schema import properties
from nightrate.infra.database.state.tables import current_prices

_COUNTS = ("nights", "repriced", "unpriced", "waiting")
_UNDER = "under_own_price"


class Preview(NamedTuple):
    """The changes in total, and in `properties` a row for each property, the most changed first.

    Its columns are `property_id`, `name`, `currency`, `first_night`, `last_night`, the counts below, and the ranges
    of prices `now_low` to `now_high` and `then_low` to `then_high`.
    """

    properties: pd.DataFrame
    seen: int  # the log's last id, by which the change is refused if someone decides meanwhile
    nights: int
    repriced: int  # get another price in force
    unpriced: int  # lose their price
    waiting: int  # wait for a decision again

    @property
    def under_own_price(self) -> int:
        """Count the nights whose approval an undo or revert takes back while the host's override stays in force."""
        return int(self.properties[_UNDER].sum())


def preview_of(connection: sa.Connection, entries: sa.Select | sa.CompoundSelect) -> Preview:
    """Count by property the nights whose price a planned undo or revert would change, remove or make pending.

    `entries` selects the rows that it would add to the decision log. Each has its `action`, and in `reopens` the id of
    the recommendation that would be pending again, if any.
    """
    new, now = entries.subquery(), current_prices
    then = sa.case((new.c.action.in_(SETS_PRICE), new.c.price), else_=now.c.price)
    currency = sa.func.coalesce(new.c.currency, now.c.currency, properties.c.currency)
    query = (
        sa.select(
            new.c.property_id,
            sa.func.coalesce(sa.func.nullif(sa.func.min(properties.c.name), ""), new.c.property_id).label("name"),
            sa.func.min(currency).label("currency"),
            sa.func.min(new.c.stay_date).label("first_night"),
            sa.func.max(new.c.stay_date).label("last_night"),
            sa.func.count().filter(new.c.action != UNDER_OVERRIDE).label("nights"),
            sa.func.count().filter(new.c.action == UNDER_OVERRIDE).label(_UNDER),
            sa.func.count().filter(then.is_not(None), then.is_distinct_from(now.c.price)).label("repriced"),
            sa.func.count().filter(then.is_(None), now.c.price.is_not(None)).label("unpriced"),
            sa.func.count(new.c.reopens).label("waiting"),
            sa.func.min(now.c.price).label("now_low"),
            sa.func.max(now.c.price).label("now_high"),
            sa.func.min(then).label("then_low"),
            sa.func.max(then).label("then_high"),
        )
        .outerjoin_from(new, now, same_night(now, new))
        .outerjoin(properties, properties.c.property_id == new.c.property_id)
        .group_by(new.c.property_id)
    )
    found = read_frame(connection, query).astype(dict.fromkeys([*_COUNTS, _UNDER], "int64"))
    found = found.sort_values(["unpriced", "nights", "name"], ascending=[False, False, True], ignore_index=True)
    return Preview(found, last_decision_id(connection), *(int(found[name].sum()) for name in _COUNTS))
