"""Read what is in force, and give the SQL conditions on the decision log that all decisions share.

All of it follows from that log, which only grows. A night's price is that of its last entry that sets one, and the
table `current_prices` holds that entry. The minimum stay of a night with the host's own price follows the rules,
unless the host set one too.
"""

from datetime import date
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.selection import Nights, Selection, same_night
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.schema import FACTS, IS_NO_APPROVAL, LAST_DAY, batches, properties, sources
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import current_prices as current
from nightrate.models.approval.offers import NIGHT

EVERY_NIGHT = Selection()

# A revert or an undo leaves an override in force, and changes only the price that clearing it will bring back.
UNDER_OVERRIDE = "reverted_under_override"
REOPENED = "reopened"  # the undo of a rejection, which changes no price
SETS_PRICE = ("approved", "overridden", "cleared", "reverted")
SETS_APPROVED_PRICE = ("approved", "cleared", "reverted", UNDER_OVERRIDE)

DEPARTED = sa.select(properties.c.property_id).where(~properties.c.active)  # their prices return if they do

# The `cause` of a row that offers a new minimum stay at the host's own price, and of one with the host's own stay.
NEW_STAY, OWN_STAY = "Minimum stay", "Your minimum stay"


class StandingPrices(NamedTuple):
    """The decided prices. Both frames have the night, `price`, `currency`, `min_stay` and `rule_effect`."""

    in_force: pd.DataFrame  # with `status`: approved or overridden
    rejected: pd.DataFrame  # rejected or reverted, on nights that have had no other decision since


def last_decision_id(connection: sa.Connection) -> int:
    """Return the highest id in the decision log, or 0 if it is empty."""
    return connection.scalar(sa.select(sa.func.max(log.c.decision_id))) or 0


def last_entry(
    night: sa.FromClause, actions: tuple[str, ...], before: int | sa.ColumnElement[int] | None = None
) -> sa.ScalarSelect:
    """Select the id of the last logged decision with one of these actions, on the night of each row of `night`."""
    entry = log.alias()
    query = sa.select(entry.c.decision_id).where(same_night(entry, night), entry.c.action.in_(actions))
    if before is not None:
        query = query.where(entry.c.decision_id < before)
    return query.order_by(entry.c.decision_id.desc()).limit(1).correlate(night).scalar_subquery()


def stands(entry: sa.FromClause) -> sa.ColumnElement[bool]:
    """Test in SQL that a row of the decision log still counts: it is not an undo, and has not been undone."""
    undo = log.alias()
    undone = sa.exists().where(comes_after(undo, entry), undo.c.undoes == entry.c.decision_id).correlate(entry)
    return entry.c.undoes.is_(None) & ~undone


def is_last(entry: sa.FromClause) -> sa.ColumnElement[bool]:
    """Test in SQL that a row of the decision log is the newest for its property and night."""
    return ~sa.exists().where(comes_after(log.alias(), entry)).correlate(entry)


def is_last_standing(entry: sa.FromClause) -> sa.ColumnElement[bool]:
    """Test in SQL that a logged decision is its night's newest, leaving out undos and undone decisions."""
    later = log.alias()
    return stands(entry) & ~sa.exists().where(comes_after(later, entry), stands(later)).correlate(entry)


def is_overridden(night: sa.FromClause) -> sa.ColumnElement[bool]:
    """Test whether the host's own price is in force on the night of each row of `night`."""
    return sa.exists().where(same_night(current, night), current.c.status == "overridden").correlate(night)


def keeps_own_price() -> sa.ColumnElement[bool]:
    """Test in SQL that approving a pending recommendation changes only the minimum stay of an overridden night."""
    return rows.c.cause.is_not_distinct_from(NEW_STAY) & is_overridden(rows)


def answers_a_stay(entry: sa.FromClause, offered: sa.FromClause = rows) -> sa.ColumnElement[bool]:
    """Test in SQL that a logged decision concerns only a new minimum stay, on a night whose price the host has set."""
    is_offer = offered.c.cause.is_not_distinct_from(NEW_STAY) & offered.c.batch_id.is_not(None)
    return is_offer & entry.c.price.is_not_distinct_from(offered.c.price)


def comes_after(later: sa.FromClause, entry: sa.FromClause) -> sa.ColumnElement[bool]:
    """Test in SQL that the decision log's row `later` follows the row `entry` on the same property and night."""
    return same_night(later, entry) & (later.c.decision_id > entry.c.decision_id)


def is_pending(row: sa.FromClause) -> sa.ColumnElement[bool]:
    """Test whether each row of `recommendations`, or of an alias of it, is pending."""
    return row.c.status == sa.literal_column("'pending'")  # a partial index is not used for a bound parameter


def last_recommendation(night: sa.FromClause) -> sa.ScalarSelect:
    """Select the id of each night's latest recommendation by the model, skipping rows with the host's own price."""
    offer = rows.alias()
    query = sa.select(sa.func.max(offer.c.recommendation_id)).where(same_night(offer, night))
    models = offer.c.batch_id.is_not(None), offer.c.cause.is_distinct_from(NEW_STAY)
    return query.where(*models).correlate(night).scalar_subquery()


def still_standing_price() -> sa.ColumnElement[float]:
    """Select the price that a night keeps if its recommended price is rejected.

    That is the price in force when the row was offered, unless a revert or an undo has changed it since.
    """
    offered_at = sa.select(batches.c.created_at).where(batches.c.batch_id == rows.c.batch_id).correlate(rows)
    entry = log.alias()
    last = sa.select(entry.c.price).where(same_night(entry, rows), entry.c.action.in_(SETS_PRICE))
    last = last.order_by(entry.c.decision_id.desc()).limit(1).correlate(rows)
    now, then = last.scalar_subquery(), last.where(entry.c.decided_at <= offered_at.scalar_subquery()).scalar_subquery()
    return sa.case((now.is_distinct_from(then), now), else_=rows.c.current_price)


def select_prices(selection: Nights = EVERY_NIGHT) -> sa.Select:
    """Select each night's price in force, with its `currency` and its `status`: approved or overridden.

    A rejection changes no price. Clearing an override brings back the approved price, or leaves none.
    """
    prices = sa.select(*current.c[(*NIGHT, "price", "currency", "status")])
    return prices.where(selection.covers(current), current.c.price.is_not(None))


def listed_prices(selection: Nights) -> sa.Select:
    """Select the host's own rates as known at the latest batch, oldest first. A night's last row counts."""
    rates = FACTS["rates"]
    sent = sa.select(sources.c.source_id).where(sources.c.name.like("connections/%/sent"))  # our own prices
    query = sa.select(*rates.c[(*NIGHT, "price")]).where(selection.covers(rates), rates.c.source_id.not_in(sent))
    is_known = rates.c.listed_on <= sa.func.coalesce(LAST_DAY.scalar_subquery(), rates.c.listed_on)
    return query.where(is_known).order_by(rates.c.listed_on)


def not_departed(table: sa.FromClause) -> sa.ColumnElement[bool]:
    """Test in SQL that a row's property has not been removed from the portfolio."""
    return table.c.property_id.not_in(DEPARTED.correlate(None))


def standing_from(connection: sa.Connection, first: date = date.min) -> StandingPrices:
    """Read the prices in force from the night `first` on, and those whose rejection is the night's last decision."""
    # The entry with the turned-down price is the rejection itself, or else the one that the revert went back over.
    reverted = last_entry(log, SETS_PRICE, before=log.c.decision_id)
    rejections = sa.select(sa.case((log.c.action == "rejected", log.c.decision_id), else_=reverted)).where(
        IS_NO_APPROVAL, log.c.action.in_(["rejected", "reverted"]), is_last_standing(log), log.c.stay_date >= first
    )
    terms = sa.select(*log.c[(*NIGHT, "price", "currency")], *rows.c["min_stay", "rule_effect"])
    rejected = terms.outerjoin_from(log, rows).where(log.c.decision_id.in_(rejections.correlate(None)))
    return StandingPrices(read_in_force(connection, first), read_frame(connection, rejected))


def read_in_force(connection: sa.Connection, first: date | None = None) -> pd.DataFrame:
    """Read the prices in force from the night `first`, with `currency`, `status`, `min_stay` and `rule_effect`."""
    prices = select_prices(Selection(first=first)).add_columns(*current.c["min_stay", "rule_effect"])
    return read_frame(connection, prices)
