"""A channel's mark-up: put on the prices that go out, and taken off the amounts that come back."""

import numpy as np
import pandas as pd

from nightrate.models.pricing.rules.rounding import decimals_by_row, in_minor_units


def marked_up(prices: pd.Series, currencies: pd.Series, share: float) -> pd.Series:
    """To the currency's smallest unit, so that taking the mark-up off gives the price back."""
    if not share:
        return prices
    return pd.Series(in_minor_units(prices.to_numpy() * (1 + share), decimals_by_row(currencies)), prices.index)


def without_markup(amounts: pd.Series, share: float | np.ndarray) -> pd.Series:
    """Paid amounts or a calendar's prices at the host's own level. Otherwise each mark-up would build on the last."""
    return amounts / (1 + share)
