"""Describes how far each property's prices may move, as figures and in plain words."""

import pandas as pd


def describe_limit(largest_move: float, bookings_to_go: float | None) -> str:
    """Say how far an ordinary night's price may move from the host's usual one, and when that widens."""
    if not largest_move:
        return "at the baseline price, until a booking comes"
    words = f"within {largest_move:.0%} of your usual prices"
    if bookings_to_go is None or pd.isna(bookings_to_go):
        return words
    return f"{words}, until about {bookings_to_go:.0f} more booking{'s' * (bookings_to_go != 1)}"


def usual_limits(prices: pd.DataFrame) -> pd.DataFrame:
    """Return each property's `largest_move` and `bookings_to_go` on most nights, since a rule can vary the boldness."""
    by_property = prices[["property_id", "largest_move", "bookings_to_go"]].groupby("property_id")
    return by_property.quantile(0.5, interpolation="lower").dropna(subset="largest_move").reset_index()
