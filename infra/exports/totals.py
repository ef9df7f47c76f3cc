"""What a stay of some length costs, for channels that take their prices by length of stay."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from nightrate.infra.database.approval.selection import Selection
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_days
from nightrate.models.rules.rounding import decimals_by_row, in_minor_units

WEEKLY_FROM, MONTHLY_FROM = 7, 28


def reaching(selection: Selection, stays: Sequence[int]) -> Selection:
    """Extend a selection by the later nights that a stay from its last night needs."""
    if not (stays and selection.last):
        return selection
    return replace(selection, last=selection.last + min(timedelta(days=max(stays) - 1), date.max - selection.last))


def with_totals(
    prices: pd.DataFrame, selection: Selection, stays: Sequence[int], config: PricingConfig
) -> pd.DataFrame:
    """Return the selection's rows, with a column such as `total_7` for each length of stay."""
    if not stays:
        return prices
    prices = prices.assign(**{f"total_{nights}": _totals(prices, nights, config) for nights in stays})
    return prices[prices["stay_date"].to_numpy() <= np.datetime64(selection.last or date.max)]


def _totals(prices: pd.DataFrame, nights: int, config: PricingConfig) -> np.ndarray:
    """Return the rent after discount of a stay that starts on each row. `prices` are sorted by property and night.

    It is NaN where a night of the stay has no price, or where the first night's minimum stay is longer.
    """
    day = to_days(prices["stay_date"])
    same = prices[["property_id", "currency"]].pipe(lambda terms: (terms == terms.shift()).all(axis="columns"))
    run = np.cumsum(~(same.to_numpy() & (np.diff(day, prepend=0) == 1)))
    whole = (pd.Series(run).shift(1 - nights) == run) & (prices["min_stay"].fillna(1) <= nights).to_numpy(dtype=bool)
    rent = prices["price"].rolling(nights).sum().shift(1 - nights).to_numpy() * (1 - _discount(nights, config))
    return np.where(whole, in_minor_units(rent.round(6), decimals_by_row(prices["currency"])), np.nan)


def _discount(nights: int, config: PricingConfig) -> float:
    if nights >= MONTHLY_FROM and config.monthly_discount:
        return config.monthly_discount
    return config.weekly_discount if nights >= WEEKLY_FROM else 0.0
