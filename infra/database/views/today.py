"""Read what waits on Today. Items are kept between requests, and a decision changes only its own nights in them."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from threading import Lock
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database import schema
from nightrate.infra.database.approval import in_force
from nightrate.infra.database.approval.selection import Nights, Selection, same_night
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.engine import has_rows, reading
from nightrate.infra.database.schema import FACTS, IS_PENDING, LAST_DAY, adjustment_sets, properties
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import current_prices as current
from nightrate.infra.database.state.tables import pending_totals
from nightrate.infra.database.views.calendar import stays_standing_on
from nightrate.models.approval import worklist
from nightrate.models.approval.acceptance import ANSWERS
from nightrate.models.approval.change_labels import FACTORS, REASONS, change_labels
from nightrate.models.approval.offers import NIGHT, on_nights
from nightrate.models.approval.worklist import Item
from nightrate.models.core.keys import NOWHERE, places_in

_OF_BOTH = (*FACTORS, "adjustment_set_id", "min_stay")
_OF_THE_OFFER = ("recommendation_id", "batch_id", *NIGHT, "price", "current_price", "currency")
_DEMAND = ("available", "expected_occupancy")
MOST_PROPERTIES = 50
# An undo or a revert. Either can add rows and change the prices in force.
_GOES_BACK = log.c.undoes.is_not(None) | log.c.action.not_in([*ANSWERS, "cleared"])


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
        """Count the nights that have no price in force and none pending."""
        return len(self.rows)

    @cached_property
    def ids(self) -> str:
        """Return the ids of the unpriced nights' latest recommendations, written as ranges for a web form."""
        return worklist.as_ranges(self.rows["recommendation_id"].to_numpy())

    @cached_property
    def property_count(self) -> int:
        """Count the properties that have a night with no price in force and none pending."""
        return self.rows["property_id"].nunique()

    @cached_property
    def properties(self) -> list[UnpricedProperty]:
        """Summarise the unpriced nights by property, for the properties whose first unpriced night is nearest."""
        by_property, summaries = self.rows.groupby("property_id"), []
        for property_id in by_property["stay_date"].min().nsmallest(MOST_PROPERTIES).index:
            nights = by_property.get_group(property_id)
            first, days, prices = nights.iloc[0], nights["stay_date"], nights["price"]
            name = first["name"] if pd.notna(first["name"]) and first["name"] else property_id
            ranges = days.min().date(), days.max().date(), prices.min(), prices.max()
            ids = worklist.as_ranges(nights["recommendation_id"].to_numpy())
            summaries.append(UnpricedProperty(property_id, name, len(nights), *ranges, first["currency"], ids))
        return summaries


def unpriced_nights(connection: sa.Connection, after: int = 0) -> Unpriced:
    """Find the coming nights with no price in force and none pending, among those last decided after this log id.

    A rejected night keeps the price that its channel manager shows, so it is not among them.
    """
    other, models = rows.alias("other"), rows.alias("models")
    latest = sa.select(sa.func.max(other.c.recommendation_id)).where(same_night(other, log)).correlate(log)
    price = sa.select(current.c.price).where(same_night(current, log)).correlate(log)
    name = sa.select(properties.c.name).where(properties.c.property_id == log.c.property_id).correlate(log)
    is_listed: sa.ColumnElement[bool] = sa.exists().where(same_night(FACTS["rates"], log)).correlate(log)
    is_listed &= log.c.property_id.in_(sa.select(properties.c.property_id).where(properties.c.remote_id.is_not(None)))
    query = (
        sa.select(*log.c[("decision_id", *NIGHT)], rows.c.recommendation_id, *models.c["price", "currency"])
        .add_columns(name.scalar_subquery().label("name"))
        .join_from(log, rows, rows.c.recommendation_id == latest.scalar_subquery())
        .join(models, models.c.recommendation_id == in_force.last_recommendation(log))
        .where(log.c.decision_id > after, schema.IS_NO_APPROVAL, (log.c.action == "rejected") | log.c.price.is_(None))
        .where(log.c.stay_date >= LAST_DAY.scalar_subquery(), in_force.not_departed(log), in_force.is_last(log))
        .where(price.scalar_subquery().is_(None), rows.c.status != "pending")
        .where(~((log.c.action == "rejected") & is_listed))
    )
    return Unpriced(read_frame(connection, query))


class _DecidedSince(NamedTuple):
    """The nights with an entry in the log after this id. In a table without nights, their properties."""

    decision_id: int

    def covers(self, table: sa.FromClause) -> sa.ColumnElement[bool]:
        """Return the SQL condition that a row's night (or else its property) was decided after `decision_id`."""
        key, later = [name for name in NIGHT if name in table.c], log.alias()
        decided = sa.select(*later.c[tuple(key)]).where(later.c.decision_id > self.decision_id)
        return sa.tuple_(*table.c[tuple(key)]).in_(decided)


class _Pending(NamedTuple):
    rows: pd.DataFrame  # as `items_of` takes them
    decision_id: int  # the last one when they were read


class Attention(NamedTuple):
    batch_id: int | None
    decision_id: int
    items: list[Item]
    unpriced: Unpriced
    pending: _Pending | None

    @property
    def to_decide(self) -> list[Item]:
        """Return the groups of pending prices that need a decision, without those on sold nights."""
        return [item for item in self.items if item.kind != worklist.ItemKind.SOLD]

    def of(self, property_ids: Collection[str]) -> "Attention":
        """Return a copy with only these properties' pending prices and unpriced nights."""
        unpriced = self.unpriced.rows
        return self._replace(
            items=worklist.of_properties(self.items, property_ids),
            unpriced=Unpriced(unpriced[unpriced["property_id"].isin(property_ids)]),
        )


_kept: WeakKeyDictionary[sa.Engine, Attention] = WeakKeyDictionary()
_lock = Lock()


def attention(engine: sa.Engine) -> Attention:
    """Return what needs a person's attention: pending prices in groups, and nights with no price. It is cached."""
    with _lock, reading(engine) as connection:
        kept = _kept[engine] = _brought_up_to_date(connection, _kept.get(engine))
        return kept


def _brought_up_to_date(connection: sa.Connection, kept: Attention | None) -> Attention:
    """Return the grouped pending prices and the nights with no price, reading only what changed since `kept`."""
    batch_id, decision_id = connection.scalar(schema.LAST_BATCH_ID), in_force.last_decision_id(connection)
    if kept and (kept.batch_id, kept.decision_id) == (batch_id, decision_id):
        return kept
    items, pending, settled = None, None, 0
    if kept and kept.pending and kept.batch_id == batch_id and kept.decision_id < decision_id:
        if has_rows(connection, log, log.c.decision_id > kept.decision_id, _GOES_BACK):
            pending = _Pending(_renewed(connection, batch_id, kept.pending), decision_id)
            items = worklist.items_of(pending.rows)
        else:
            since = sa.select(log.c.recommendation_id).where(log.c.decision_id > kept.decision_id)
            decided = read_frame(connection, since)["recommendation_id"].dropna().to_numpy(dtype=np.int64)
            pending, items = kept.pending, worklist.without(kept.items, decided)
        settled = int(kept.unpriced.rows["decision_id"].min()) - 1 if kept.unpriced.nights else kept.decision_id
    waiting = connection.scalar(sa.select(sa.func.sum(pending_totals.c.pending))) or 0
    if batch_id and (items is None or waiting != sum(item.nights for item in items)):
        pending = _Pending(_pending(connection, batch_id, in_force.EVERY_NIGHT), decision_id)
        items = worklist.items_of(pending.rows)
    return Attention(batch_id, decision_id, items or [], unpriced_nights(connection, settled), pending)


def _renewed(connection: sa.Connection, batch_id: int, kept: _Pending) -> pd.DataFrame:
    """Update the cached pending recommendations in `kept`, reading only the nights that were decided since."""
    decided = read_frame(connection, sa.select(*log.c[tuple(NIGHT)]).where(log.c.decision_id > kept.decision_id))
    since, unchanged = _DecidedSince(kept.decision_id), kept.rows[places_in(decided, kept.rows, NIGHT) == NOWHERE]
    until = _priced_until(connection, batch_id, since).reindex(unchanged["property_id"]).set_axis(unchanged.index)
    unchanged = unchanged.assign(priced_until=until.fillna(unchanged["priced_until"]))
    renewed = _pending(connection, batch_id, since)
    return pd.concat([unchanged, renewed], ignore_index=True)


def _pending(connection: sa.Connection, batch_id: int, nights: Nights) -> pd.DataFrame:
    """Read these nights' pending rows, each with the price in force and the cause of its change."""
    offers = sa.select(*rows.c[(*_OF_THE_OFFER, *_DEMAND, *_OF_BOTH, *REASONS)], rows.c.cause)
    pending = read_frame(connection, offers.where(IS_PENDING, nights.covers(rows)))
    listings = read_frame(connection, sa.select(*properties.c["property_id", "name", "rooms"]))
    pending = pending.merge(listings, how="left", on="property_id")
    old = _in_force(connection, nights).reindex(pending["recommendation_id"]).set_axis(pending.index)
    set_ids = pd.concat([pending["adjustment_set_id"], old["adjustment_set_id"]])
    used = adjustment_sets.c.adjustment_set_id >= int(set_ids.min()) if set_ids.notna().any() else sa.false()
    mixes = read_frame(connection, sa.select(adjustment_sets).where(used)).set_index("adjustment_set_id")["adjustments"]
    for priced in (pending, old):
        priced["adjustments"] = priced["adjustment_set_id"].map(mixes)
    pending["current_price"] = _standing_price(connection, pending, old)
    old = old.where(old["currency"] == pending["currency"], axis=0)

    is_new = pending["batch_id"] == batch_id  # an older row does not know of the bookings since
    stays, first = FACTS["reservations"], pending["stay_date"].min().date() if len(pending) else date.max
    booked = stays_standing_on(LAST_DAY.scalar_subquery()).where(nights.covers(stays), stays.c.check_out > first)
    several_units = stays.c.property_id.in_(sa.select(properties.c.property_id).where(properties.c.rooms > 1))
    taken = read_frame(connection, booked.where(several_units) if is_new.all() else booked)
    return worklist.with_units(pending.assign(available=pending["available"].where(is_new)), taken).assign(
        stay_only=pending["cause"] == in_force.NEW_STAY,
        cause=change_labels(pending, old, worklist.compared_with(pending)),
        old_min_stay=old["min_stay"].fillna(1).where(old["price"].notna()),
        priced_until=_priced_until(connection, batch_id, nights).reindex(pending["property_id"]).to_numpy(),
    )[worklist.ITEM_COLUMNS]


def _in_force(connection: sa.Connection, nights: Nights) -> pd.DataFrame:
    """Read the price in force on each pending recommendation's night, with its factors, by recommendation id."""
    behind = rows.alias("behind")
    query = (
        sa.select(rows.c.recommendation_id, *current.c["decision_id", "price", "currency"], *behind.c[_OF_BOTH])
        .join_from(rows, current, same_night(current, rows))
        .outerjoin(behind, behind.c.recommendation_id == current.c.recommendation_id)
        .where(IS_PENDING, nights.covers(rows))
    )
    return read_frame(connection, query).set_index("recommendation_id")


def _standing_price(connection: sa.Connection, pending: pd.DataFrame, old: pd.DataFrame) -> pd.Series:
    """Return each pending night's present price, which a revert or an undo may have changed since the offer."""
    standing = old["price"].where(old["currency"] == pending["currency"], pending["current_price"])
    withdrawn = pending.loc[old["decision_id"].notna() & old["price"].isna(), NIGHT]
    if len(withdrawn):
        window = Selection(tuple(withdrawn["property_id"].unique()), withdrawn["stay_date"].min().date())
        listed = read_frame(connection, in_force.listed_prices(window))
        standing[withdrawn.index] = on_nights(withdrawn, listed)["price"]
    return standing


def _priced_until(connection: sa.Connection, batch_id: int, nights: Nights) -> pd.Series:
    """Return, by property, the furthest night that has an approved price from a batch before `batch_id`."""
    last = (
        sa.select(rows.c.stay_date)
        .where(rows.c.property_id == properties.c.property_id, rows.c.status == "approved", rows.c.batch_id < batch_id)
        .order_by(rows.c.stay_date.desc())
        .limit(1)
    )
    query = sa.select(properties.c.property_id, last.scalar_subquery().label("last")).where(nights.covers(properties))
    return read_frame(connection, query).set_index("property_id")["last"]
