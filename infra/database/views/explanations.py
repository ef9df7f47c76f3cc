"""A night's explanation, from what was stored with its batch."""

from datetime import date

import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import in_force
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import adjustment_sets, recommendations
from nightrate.models.approval.explanation import PriceExplanation, explanation_of, money
from nightrate.models.core.errors import UsageError


def explain(engine: sa.Engine, property_id: str, stay_date: date) -> PriceExplanation:
    """Of the last price that a batch offered for the night."""
    night = Selection((property_id,), stay_date, stay_date)
    latest = (
        sa.select(recommendations, adjustment_sets.c.adjustments)
        .outerjoin_from(recommendations, adjustment_sets)
        .where(night.covers(recommendations), recommendations.c.batch_id.is_not(None))
        .order_by(recommendations.c.recommendation_id.desc())
    )
    with reading(engine) as connection:
        row = connection.execute(latest.limit(1)).mappings().first()
        standing = connection.execute(in_force(night)).first()
        if row is None:
            night.check_properties(connection)
    own = standing if standing and standing.status == "overridden" else None
    if row is None:
        cure = "Choose a night within the horizon of a run."
        if own:
            cure = f"Your override of {money(own.price, own.currency)} is in force."
        raise UsageError(f"No price has been recommended for {property_id!r} on {stay_date}. {cure}")
    return explanation_of(dict(row), own.price if own else None)
