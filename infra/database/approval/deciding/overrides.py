"""Work out and check the host's own prices, and add the rows that record them."""

from datetime import UTC, date, datetime
from typing import Literal

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.approval.deciding.acts import supersede
from nightrate.infra.database.approval.deciding.seen import name_night
from nightrate.infra.database.approval.in_force import OWN_STAY, last_recommendation, listed_prices, select_prices
from nightrate.infra.database.approval.selection import Nights, Selection
from nightrate.infra.database.bulk.frames import insert_frame, read_frame
from nightrate.infra.database.schema import IS_PENDING, LAST_DAY, properties
from nightrate.infra.database.schema import recommendations as rows
from nightrate.models.approval.offers import NIGHT, on_nights
from nightrate.models.core.as_of import FIRST_YEAR
from nightrate.models.core.errors import NeedsConfirming, UsageError
from nightrate.models.rules.rounding import decimals_by_row, in_minor_units, rounded

PercentOf = Literal["recommended", "in_force"]

LONGEST_OVERRIDE = 1096  # nights; more is a mistyped year
YEARS_AHEAD = 10  # likewise. A run prices at most three.
LONGEST_STAY = 365
_NOT_REPEATED = ("recommendation_id", "batch_id", "executed_price", "decided_by", "decided_at")

# Empty or inverted bounds hold a property back, and say nothing about a price.
HAS_BOUNDS = (properties.c.min_price <= properties.c.max_price) & (properties.c.max_price > 0)


def every_night(selection: Selection) -> pd.DataFrame:
    """Return a row for each property and night of an override's selection."""
    if not (selection.property_ids and selection.first and selection.last):
        raise UsageError("An override needs a property, a first night and a last night.")
    if (selection.last - selection.first).days >= LONGEST_OVERRIDE:
        raise UsageError(f"{selection.first} to {selection.last} is over {LONGEST_OVERRIDE:,} nights. Check the years.")
    days = pd.date_range(selection.first, selection.last, unit="us")
    return pd.MultiIndex.from_product([sorted(set(selection.property_ids)), days], names=NIGHT).to_frame(index=False)


def adjusted(connection: sa.Connection, nights: pd.DataFrame, percent: float, percent_of: PercentOf) -> pd.DataFrame:
    """Move each night's price by a percentage.

    The rows have the starting price `base`, its `basis` in words, the new `price` and its `currency`. A night with no
    price in force starts from the host's listed price, and failing that from the recommendation.
    """
    if not (np.isfinite(percent) and percent > -100):
        raise UsageError(f"The percentage is {percent:g}. It should be above -100.")
    listings = read_frame(connection, sa.select(*properties.c["property_id", "currency"]))
    currency = nights["property_id"].map(listings.set_index("property_id")["currency"]).fillna("")
    ends = nights["stay_date"].min().date(), nights["stay_date"].max().date()
    window = Selection(tuple(nights["property_id"].unique()), *ends)
    bases = {"in force": select_prices(window), "listed": listed_prices(window)} if percent_of == "in_force" else {}
    recommended = sa.select(*rows.c[(*NIGHT, "price", "currency")]).where(window.covers(rows))
    bases["recommended"] = recommended.where(rows.c.recommendation_id == last_recommendation(rows))
    base, basis = pd.Series(np.nan, nights.index), pd.Series("", nights.index)
    for name, query in bases.items():
        prices = on_nights(nights, read_frame(connection, query))
        serves = base.isna() & (prices["price"] > 0) & (prices.get("currency", currency) == currency)
        base, basis = base.mask(serves, prices["price"]), basis.mask(serves, name)
    if base.isna().any():
        night = name_night(nights[base.isna()].iloc[0])
        raise UsageError(f"{night} has no recommended price to take a percentage of. Give it a price instead.")
    moved, decimals = base.to_numpy() * (100 + percent) / 100, decimals_by_row(currency)
    price = rounded(moved, decimals)
    # Rounding to a whole unit must not turn a small rise into a cut.
    price = np.where(np.sign(price - base) == np.sign(percent), price, in_minor_units(moved, decimals))
    return nights[NIGHT].assign(base=base, basis=basis, price=price, currency=currency)


def checked_overrides(connection: sa.Connection, nights: pd.DataFrame, confirmed: bool) -> pd.DataFrame:
    """Validate the host's own prices for these nights and add their currency. Raise for the first bad one."""
    columns = properties.c["property_id", "active", "currency", "min_price", "max_price"]
    listings = read_frame(connection, sa.select(*columns, HAS_BOUNDS.label("has_bounds")))
    own = nights.merge(listings, on="property_id")
    decimals = decimals_by_row(own["currency"].fillna(""))
    price = own["price"]
    own = own.assign(decimals=decimals, payable=in_minor_units(price.to_numpy(), decimals))
    too_fine = ~np.isclose(price, own["payable"], rtol=1e-12, atol=0)  # a spreadsheet's formula leaves a last bit over
    outside = (own["has_bounds"] == 1) & ~own["payable"].between(own["min_price"], own["max_price"]) & (not confirmed)
    today = max(datetime.now(UTC).date(), connection.scalar(LAST_DAY) or date.min)
    last_year = today.year + YEARS_AHEAD
    mistyped = ~own["stay_date"].dt.year.between(FIRST_YEAR, last_year)
    out_of_bounds = "{price:.12g} is outside the bounds, {min_price:.12g} to {max_price:.12g} {currency}."
    faults = (
        (mistyped, UsageError, f"Check the year. You can set a price on nights from {FIRST_YEAR} to {last_year}."),
        (~(np.isfinite(price) & (price > 0)), UsageError, "The price is {price:g}. It should be above zero."),
        (own["active"] == 0, UsageError, "It has left the portfolio. Put it back in properties and run again."),
        (own["currency"].fillna("") == "", UsageError, "It has no currency. Give it one in properties and run again."),
        (too_fine, UsageError, "{price:.12g} is too fine: a price in {currency} has {decimals} decimals. Round it."),
        (outside, NeedsConfirming, out_of_bounds),
    )
    for faulty, error, message in faults:
        if faulty.any():
            night = own[faulty].iloc[0]
            others = f" (and {faulty.sum() - 1:,} more)" if faulty.sum() > 1 else ""
            raise error(f"{name_night(night)}{others}: {message.format_map(night.to_dict())}")
    return own[[*NIGHT, "currency"]].assign(price=own["payable"])


def offer_missing_nights(connection: sa.Connection, chosen: Nights, nights: pd.DataFrame) -> None:
    """Add a pending recommendation for each night to be overridden that has none. Decided rows never change.

    It repeats the night's last recommendation, if there is one in the property's present currency.
    """
    currency = sa.select(properties.c.currency).where(properties.c.property_id == rows.c.property_id)
    supersede(connection, IS_PENDING, chosen.covers(rows), rows.c.currency != currency.scalar_subquery())

    query = sa.select(*(column for column in rows.c if column.name not in _NOT_REPEATED)).where(chosen.covers(rows))
    history = read_frame(
        connection, query.where(rows.c.cause.is_distinct_from(OWN_STAY)).order_by(rows.c.recommendation_id)
    )
    last = on_nights(nights, history.drop_duplicates(NIGHT, keep="last"))
    last = last.where(last["currency"] == nights["currency"], axis=0)
    standing = on_nights(nights, read_frame(connection, select_prices(chosen)))
    as_of = connection.scalar(LAST_DAY)
    added = last.assign(
        **nights[[*NIGHT, "currency"]],
        as_of=pd.Timestamp(as_of or datetime.now(UTC).date()),
        price=last["price"].fillna(nights["price"]),
        current_price=standing["price"].fillna(last["current_price"]),
        status="pending",
    )
    insert_frame(connection, rows, added[last["status"] != "pending"])


def set_own_stay(connection: sa.Connection, nights: Nights, min_stay: int) -> None:
    """Replace these nights' pending recommendations by copies with the host's `min_stay`, ahead of an override."""
    if not 1 <= min_stay <= LONGEST_STAY:
        raise UsageError(f"The minimum stay is {min_stay}. It should be from 1 to {LONGEST_STAY} nights.")
    waiting = sa.and_(IS_PENDING, nights.covers(rows))
    offered = read_frame(connection, sa.select(rows).where(waiting)).drop(columns=["recommendation_id", "batch_id"])
    supersede(connection, waiting)
    insert_frame(connection, rows, offered.assign(min_stay=min_stay, cause=OWN_STAY))
