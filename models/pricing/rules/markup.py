"""Put a channel's mark-up on the prices that go out, and take it off the amounts that come back."""

import numpy as np
import pandas as pd

from nightrate.models.pricing.rules.rounding import decimals_by_row, in_minor_units


def marked_up(prices: pd.Series, currencies: pd.Series, share: float) -> pd.Series:
    """Add the mark-up, rounding only to the currency's smallest unit so that taking it off gives the price back."""
    if not share:
        return prices
    return pd.Series(in_minor_units(prices.to_numpy() * (1 + share), decimals_by_row(currencies)), prices.index)


def without_markup(amounts: pd.Series, share: float | np.ndarray) -> pd.Series:
    """Take the mark-up off paid amounts or a calendar's prices, so that no mark-up builds on the last."""
    return amounts / (1 + share)
