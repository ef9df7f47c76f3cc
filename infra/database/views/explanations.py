"""Explain a night's price from what was stored with its batch, and say whether its forecast still holds."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import last_recommendation, select_prices
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import LAST_BATCH, adjustment_sets, recommendations
from nightrate.infra.database.views.calendar import booking_of
from nightrate.models.approval.explanation import PriceExplanation, SaleChance, explanation_of, money
from nightrate.models.core.errors import UsageError
from nightrate.models.rules.above import without_other_property

# A chance counts on every guest still to come, so it overstates once this share of the time to the night has gone.
FRESH_SHARE = 0.25
_OF_THE_REVENUE = (
    "Expected revenue is for a guest who looks at that price now, with new prices later if they do not book. "
    "It is less your costs and the longer stays that a sale turns away. "
    "Where another price shows more, the limit on a move, a rule or a small experiment held this one."
)
_WITHOUT_REVENUE = "The recommendation can still move, so a lower price that looks better here need not earn more."


class Explained(NamedTuple):
    why: PriceExplanation
    note: str  # the date and the assumption of its chances, or why it has none
    beyond_feed: bool
    in_force: SaleChance | None = None

    @property
    def with_price_in_force(self) -> PriceExplanation:
        """Return the price's explanation, with the current price added to its list of booking probabilities."""
        chances = {chance.price: chance for chance in filter(None, [self.in_force, *self.why.chances])}
        return replace(self.why, chances=sorted(chances.values()))


def explain(engine: sa.Engine, property_id: str, stay_date: date) -> PriceExplanation:
    """Explain the night's last recommendation, with the chance of a sale at the price in force too."""
    return explain_night(engine, property_id, stay_date).with_price_in_force


def explain_night(engine: sa.Engine, property_id: str, stay_date: date, alone: bool = False) -> Explained:
    """Explain the last price that a batch offered for the night. With `alone`, it names no other property."""
    night = Selection((property_id,), stay_date, stay_date)
    is_latest = recommendations.c.recommendation_id == last_recommendation(recommendations)
    offers = sa.select(recommendations, adjustment_sets.c.adjustments).outerjoin_from(recommendations, adjustment_sets)
    with reading(engine) as connection:
        row = connection.execute(offers.where(night.covers(recommendations), is_latest)).first()
        standing = connection.execute(select_prices(night)).first()
        own = standing if standing and standing.status == "overridden" else None
        if row is None:
            night.check_properties(connection)
            cure = "Choose a night within the horizon of a run."
            if own:
                cure = f"Your override of {money(own.price, own.currency)} is in force."
            raise UsageError(f"No price has been recommended for {property_id!r} on {stay_date}. {cure}")
        objection = _reason_to_hide_forecast(connection, row)
    label = without_other_property(row.bound_by) if alone else row.bound_by
    why = explanation_of(row._asdict() | {"bound_by": label}, own.price if own else None)
    if objection or not why.chances:
        note = objection or "There is no estimate for this night."
        return Explained(replace(why, chances=[], revenues={}), note, row.beyond_feed)
    chance = None
    if standing and standing.currency == row.currency:
        around = explanation_of(row._asdict() | {"price": standing.price})
        chance = next(one for one in around.chances if one.price == standing.price)
        why = replace(why, revenues=around.revenues | why.revenues)
    note = (
        f"As forecast on {_spell_date(row.as_of)}. Each chance assumes that the price stays as it is until the night. "
        + (_OF_THE_REVENUE if why.revenues else _WITHOUT_REVENUE)
    )
    return Explained(why, note, row.beyond_feed, chance)


def _reason_to_hide_forecast(connection: sa.Connection, row: sa.Row) -> str | None:
    """Say why the night's forecast should not be shown, if it has passed, is taken or is too old."""
    batch = connection.execute(LAST_BATCH).one()
    is_new = row.batch_id == batch.batch_id
    today = row.as_of if is_new else batch.as_of
    if row.stay_date < today:
        return "This night has passed."
    booking = booking_of(connection, row.property_id, row.stay_date, today)
    if booking in ("sold", "blocked"):
        return f"This night is {booking}, so its price counts only if it comes back on sale."
    if is_new and row.available is False:
        return "This night is not on sale, so its price counts only if that changes."
    if (today - row.as_of).days > FRESH_SHARE * ((row.stay_date - row.as_of).days + 1):
        return (
            f"The forecast was made on {_spell_date(row.as_of)}, and is too old to show. "
            "A new one comes with the next price that is offered for this night."
        )
    return None


def _spell_date(day: date) -> str:
    """Write a date as in "5 March 2026"."""
    return f"{day.day} {day:%B %Y}"
