"""Which of today's prices are worth a person's decision."""

import pandas as pd

NIGHT = ["property_id", "stay_date"]
_ROUNDING = 1e-9  # so that 100 to 103 is a move of 3%, whatever the last bit says


def nights_to_offer(
    prices: pd.DataFrame,
    *,
    pending: pd.DataFrame,
    in_force: pd.DataFrame,
    rejected: pd.DataFrame,
    bounds: pd.DataFrame,
    min_change: float,
) -> pd.Series:
    """A flag for each row of `prices`.

    `prices`, `pending`, `in_force` and `rejected` hold a price and a currency, at most once a night; `in_force`
    also holds the status. `bounds` holds each property's `min_price` and `max_price`.

    A night is offered unless a price close to today's already answers it: the pending one, or where none is
    pending, the approved or the rejected one. It must have the same minimum stay, and an approved or pending one
    must lie within the night's bounds. A night with an override is never offered.
    """
    limits = prices[["property_id"]].merge(bounds, how="left", on="property_id").set_axis(prices.index)
    low, high = prices.get("floor", limits["min_price"]), prices.get("ceiling", limits["max_price"])

    def is_close(earlier: pd.DataFrame) -> pd.Series:
        move = (prices["price"] / earlier["price"] - 1).abs()
        same_terms = (earlier["currency"] == prices["currency"]) & (min_stay_of(earlier) == min_stay_of(prices))
        return (move < max(min_change - _ROUNDING, _ROUNDING)) & same_terms

    def still_serves(earlier: pd.DataFrame) -> pd.Series:
        outside = (earlier["price"] < low) | (earlier["price"] > high)
        # A daily move below `min_change` must still be offered, or the price would never arrive.
        left_behind = (earlier["price"] != prices["price"]) & prices.get("on_its_way", False)
        return is_close(earlier) & ~outside & ~left_behind

    waiting, standing, refused = (on_nights(prices, earlier) for earlier in (pending, in_force, rejected))
    decided = still_serves(standing) | is_close(refused)
    answered = still_serves(waiting) | (waiting["price"].isna() & decided)
    return ~answered & (standing["status"] != "overridden")


def min_stay_of(rows: pd.DataFrame) -> pd.Series:
    return rows.reindex(columns=["min_stay"])["min_stay"].fillna(1)


def on_nights(nights: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """`rows` lined up with `nights`, empty where a night has none."""
    keys = nights[NIGHT]
    aligned = keys.merge(rows.astype(keys.dtypes.to_dict()), how="left", on=NIGHT)
    return aligned.set_axis(nights.index)
