"""Handle the minimum stay of a night with the host's own price. It follows the rules, unless the host set one too."""

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import in_force, is_overridden
from nightrate.infra.database.approval.selection import Nights, Selection
from nightrate.infra.database.bulk.frames import insert_frame, read_frame
from nightrate.infra.database.schema import IS_PENDING
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import current_prices as current
from nightrate.models.approval.offers import NIGHT, on_nights
from nightrate.models.core.errors import UsageError
from nightrate.models.core.keys import NOWHERE, places_in

# The `cause` of a row that offers a new minimum stay at the host's own price, and of one with the host's own stay.
NEW_STAY, OWN_STAY = "Minimum stay", "Your minimum stay"
LONGEST_STAY = 365


def at_own_prices(
    connection: sa.Connection, prices: pd.DataFrame, standing: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Replace the recommended price by the host's override where there is one. Return `prices` and `standing`.

    A night with an own price keeps it and counts as approved, so it is offered only for a new minimum stay.
    """
    own = standing[standing["status"] == "overridden"]
    if own.empty or "min_stay" not in prices:
        return prices, standing
    with_stay = in_force(Selection(tuple(own["property_id"].unique()))).join(
        rows, rows.c.recommendation_id == current.c.recommendation_id
    )
    own = own[places_in(read_frame(connection, with_stay.where(rows.c.cause == OWN_STAY)), own, NIGHT) == NOWHERE]
    kept = on_nights(prices, own[[*NIGHT, "price", "currency"]])
    follows = kept["currency"] == prices["currency"]
    terms = dict.fromkeys(["price", "limited_price", "floor", "ceiling"], kept["price"])
    terms |= {"bound_by": "Price that you set", "cause": NEW_STAY, "daily_move_binds": False}
    if "cause" in prices:  # a category takes no new value
        prices = prices.astype({"cause": "str"})
    prices = prices.assign(**{name: prices[name].mask(follows, terms[name]) for name in terms if name in prices})
    followed = places_in(prices.loc[follows, NIGHT], standing, NIGHT) != NOWHERE
    return prices, standing.assign(status=standing["status"].mask(followed, "approved"))


def keeps_own_price() -> sa.ColumnElement[bool]:
    """Test in SQL that approving a pending recommendation changes only the minimum stay of an overridden night."""
    return rows.c.cause.is_not_distinct_from(NEW_STAY) & is_overridden(rows)


def answers_a_stay(entry: sa.FromClause, offered: sa.FromClause = rows) -> sa.ColumnElement[bool]:
    """Test in SQL that a logged decision on the recommendation `offered` sets only an override's minimum stay."""
    is_offer = offered.c.cause.is_not_distinct_from(NEW_STAY) & offered.c.batch_id.is_not(None)
    return is_offer & entry.c.price.is_not_distinct_from(offered.c.price)


def withdraw_stay_offers(connection: sa.Connection, nights: Nights) -> None:
    """Supersede these nights' pending minimum-stay recommendations, when the override that they carry is cleared."""
    offers = rows.update().where(IS_PENDING, nights.covers(rows), rows.c.cause == NEW_STAY)
    connection.execute(offers.values(status="superseded"))


def set_own_stay(connection: sa.Connection, nights: Nights, min_stay: int) -> None:
    """Replace the pending rows that an override is about to decide by rows with the host's minimum stay."""
    if not 1 <= min_stay <= LONGEST_STAY:
        raise UsageError(f"The minimum stay is {min_stay}. It should be from 1 to {LONGEST_STAY} nights.")
    waiting = sa.and_(IS_PENDING, nights.covers(rows))
    offered = read_frame(connection, sa.select(rows).where(waiting)).drop(columns=["recommendation_id", "batch_id"])
    connection.execute(rows.update().where(waiting).values(status="superseded"))
    insert_frame(connection, rows, offered.assign(min_stay=min_stay, cause=OWN_STAY))
