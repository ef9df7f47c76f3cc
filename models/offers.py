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
    pending, the approved or the rejected one. A night with an override is never offered.
    """
    limits = prices[["property_id"]].merge(bounds, how="left", on="property_id").set_axis(prices.index)

    def is_close(earlier: pd.DataFrame) -> pd.Series:
        move = (prices["price"] / earlier["price"] - 1).abs()
        return (move < max(min_change - _ROUNDING, _ROUNDING)) & (earlier["currency"] == prices["currency"])

    def still_serves(earlier: pd.DataFrame) -> pd.Series:
        outside = (earlier["price"] < limits["min_price"]) | (earlier["price"] > limits["max_price"])
        return is_close(earlier) & ~outside

    waiting, standing, refused = (on_nights(prices, earlier) for earlier in (pending, in_force, rejected))
    decided = still_serves(standing) | is_close(refused)
    answered = still_serves(waiting) | (waiting["price"].isna() & decided)
    return ~answered & (standing["status"] != "overridden")


def on_nights(nights: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """`rows` lined up with `nights`, empty where a night has none."""
    keys = nights[NIGHT]
    aligned = keys.merge(rows.astype(keys.dtypes.to_dict()), how="left", on=NIGHT)
    return aligned.set_axis(nights.index)
