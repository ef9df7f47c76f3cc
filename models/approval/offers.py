"""Choose which of today's prices are worth a person's decision."""

from typing import NamedTuple

import pandas as pd

from nightrate.models.core.keys import places_in

NIGHT = ["property_id", "stay_date"]
_ROUNDING = 1e-9  # so that 100 to 103 is a move of 3%, whatever the last bit says


class Offers(NamedTuple):
    """Flags for each of today's prices."""

    offered: pd.Series
    replaces_pending: pd.Series  # the night's pending row, if it has one, is out of date


def nights_to_offer(
    prices: pd.DataFrame,
    *,
    pending: pd.DataFrame,
    in_force: pd.DataFrame,
    rejected: pd.DataFrame,
    bounds: pd.DataFrame,
    min_change: float,
) -> Offers:
    """Choose the new prices to put to the host for approval, and those that outdate a price still awaiting it.

    `prices`, `pending`, `in_force` and `rejected` hold a price and a currency, at most once a night; `in_force`
    also holds the status. `bounds` holds each property's `min_price` and `max_price`.

    A night is offered unless a price close to today's already answers it: the pending, the approved or the
    rejected one. It must have the same minimum stay, and an approved or pending one
    must lie within the night's bounds. A night with an override is never offered.
    """
    price, min_stay = prices["price"], min_stay_of(prices)
    low, high = (
        prices[nightly] if nightly in prices else prices["property_id"].map(bounds.set_index("property_id")[general])
        for nightly, general in (("floor", "min_price"), ("ceiling", "max_price"))
    )

    def answered_by(rows: pd.DataFrame, *, to_be_used: bool = True) -> pd.Series:
        """Flag the nights that have a close earlier price in `rows`. One `to_be_used` must also be fit to stay."""
        if rows.empty:
            return pd.Series(False, index=prices.index)
        earlier = on_nights(prices, rows.filter([*NIGHT, "price", "currency", "min_stay"]))
        same_terms = (earlier["currency"] == prices["currency"]) & (min_stay_of(earlier) == min_stay)
        close = ((price / earlier["price"] - 1).abs() < max(min_change - _ROUNDING, _ROUNDING)) & same_terms
        outside = (earlier["price"] < low) | (earlier["price"] > high)
        # A daily move below `min_change` must still be offered, or the price would never arrive.
        left_behind = (earlier["price"] != price) & prices.get("daily_move_binds", False)
        return close & ~outside & ~left_behind if to_be_used else close

    outdated = ~answered_by(pending)
    if len(overrides := in_force[in_force["status"] == "overridden"]):
        outdated &= on_nights(prices, overrides[[*NIGHT, "price"]])["price"].isna()
    return Offers(outdated & ~answered_by(in_force) & ~answered_by(rejected, to_be_used=False), outdated)


def min_stay_of(rows: pd.DataFrame) -> pd.Series:
    """Return each row's minimum stay, which is 1 where it has none."""
    return rows.reindex(columns=["min_stay"])["min_stay"].fillna(1)


def on_nights(nights: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Line `rows` up with `nights`: each night gets its last row, or empty cells if it has none."""
    keys = nights[NIGHT]
    places = places_in(rows[NIGHT].astype(keys.dtypes.to_dict()), keys, NIGHT)
    aligned = rows.drop(columns=NIGHT).reset_index(drop=True).reindex(places)
    return pd.concat([keys, aligned.set_axis(nights.index)], axis=1)
