"""What follows from the decision log: each night's price in force, and the rejections that still stand."""

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.engine import reading
from nightrate.infra.database.frames import read_frame
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import properties
from nightrate.infra.database.selection import Selection

EVERY_NIGHT = Selection()


def _last_decisions(*conditions: sa.ColumnElement[bool]) -> sa.Select:
    """Each night's last decision among those that meet the conditions."""
    last = sa.select(sa.func.max(log.c.decision_id)).where(*conditions).group_by(log.c.property_id, log.c.stay_date)
    return sa.select(*log.c["property_id", "stay_date", "price", "currency"]).where(
        log.c.decision_id.in_(last.correlate(None))
    )


def in_force(selection: Selection = EVERY_NIGHT) -> sa.Select:
    """A rejection changes no price. Clearing an override brings back the approved price, or leaves none."""
    status = sa.case((log.c.action == "overridden", "overridden"), else_="approved").label("status")
    return (
        _last_decisions(selection.covers(log), log.c.action != "rejected")
        .add_columns(status)
        .where(log.c.price.is_not(None))
    )


def in_portfolio(selection: Selection = EVERY_NIGHT) -> sa.Select:
    """The prices in force, without those of properties that have left. They return with their property."""
    departed = sa.select(properties.c.property_id).where(~properties.c.active)
    return in_force(selection).where(log.c.property_id.not_in(departed))


def standing_rejections(selection: Selection) -> sa.Select:
    """Rejected prices on nights that have had no other decision since."""
    return _last_decisions(selection.covers(log)).where(log.c.action == "rejected")


def decided_prices(engine: sa.Engine, selection: Selection) -> pd.DataFrame:
    """The prices in force, with who decided them and when, in order of property and night."""
    with reading(engine) as connection:
        selection.check_properties(connection)
        prices = read_frame(connection, in_portfolio(selection).add_columns(log.c.decided_by, log.c.decided_at))
    return prices.sort_values(["property_id", "stay_date"], ignore_index=True)
