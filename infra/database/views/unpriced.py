"""Find the coming nights that a decision has left with no price in force, and with none waiting.

A night that is rejected keeps the price that its channel manager shows, so it is not among them.
"""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.deciding.reopening import last_recommendation
from nightrate.infra.database.approval.in_force import is_last, not_departed
from nightrate.infra.database.approval.selection import same_night
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.schema import FACTS, IS_NO_APPROVAL, batches, properties
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import current_prices as current
from nightrate.models.approval.offers import NIGHT
from nightrate.models.approval.worklist import as_ranges

MOST_PROPERTIES = 50


class UnpricedProperty(NamedTuple):
    property_id: str
    name: str
    nights: int
    first: date
    last: date
    lowest: float  # of the recommendations
    highest: float
    currency: str
    ids: str


@dataclass(frozen=True, eq=False)
class Unpriced:
    rows: pd.DataFrame  # each night's latest, with the id of its last decision

    @property
    def nights(self) -> int:
        return len(self.rows)

    @cached_property
    def ids(self) -> str:
        return as_ranges(self.rows["recommendation_id"].to_numpy())

    @cached_property
    def property_count(self) -> int:
        return self.rows["property_id"].nunique()

    @cached_property
    def properties(self) -> list[UnpricedProperty]:
        """List the properties whose first such night is nearest."""
        by_property = self.rows.groupby("property_id")
        nearest = by_property["stay_date"].min().nsmallest(MOST_PROPERTIES).index
        return [_of_property(by_property.get_group(name)) for name in nearest]


def unpriced_nights(connection: sa.Connection, after: int = 0) -> Unpriced:
    """Find the nights with no price, among those whose last decision comes after this id."""
    other, models = rows.alias("other"), rows.alias("models")
    latest = sa.select(sa.func.max(other.c.recommendation_id)).where(same_night(other, log)).correlate(log)
    in_force = sa.select(current.c.price).where(same_night(current, log)).correlate(log)
    today = sa.select(batches.c.as_of).order_by(batches.c.batch_id.desc()).limit(1)
    name = sa.select(properties.c.name).where(properties.c.property_id == log.c.property_id).correlate(log)
    is_listed: sa.ColumnElement[bool] = sa.exists().where(same_night(FACTS["rates"], log)).correlate(log)
    is_listed &= log.c.property_id.in_(sa.select(properties.c.property_id).where(properties.c.remote_id.is_not(None)))
    query = (
        sa.select(*log.c[("decision_id", *NIGHT)], rows.c.recommendation_id, *models.c["price", "currency"])
        .add_columns(name.scalar_subquery().label("name"))
        .join_from(log, rows, rows.c.recommendation_id == latest.scalar_subquery())
        .join(models, models.c.recommendation_id == last_recommendation(log))
        .where(log.c.decision_id > after, IS_NO_APPROVAL, (log.c.action == "rejected") | log.c.price.is_(None))
        .where(log.c.stay_date >= today.scalar_subquery(), not_departed(log), is_last(log))
        .where(in_force.scalar_subquery().is_(None), rows.c.status != "pending")
        .where(~((log.c.action == "rejected") & is_listed))
    )
    return Unpriced(read_frame(connection, query))


def _of_property(nights: pd.DataFrame) -> UnpricedProperty:
    first, days, prices = nights.iloc[0], nights["stay_date"], nights["price"]
    return UnpricedProperty(
        property_id=first["property_id"],
        name=first["name"] if pd.notna(first["name"]) and first["name"] else first["property_id"],
        nights=len(nights),
        first=days.min().date(),
        last=days.max().date(),
        lowest=prices.min(),
        highest=prices.max(),
        currency=first["currency"],
        ids=as_ranges(nights["recommendation_id"].to_numpy()),
    )
