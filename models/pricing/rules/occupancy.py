"""Measure the share of each property's coming nights that is sold, for the rules that depend on it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nightrate.models.history.log import Log
from nightrate.models.pricing.rules.rule import Rule


def sold_shares(log: Log, nights: pd.DataFrame, rules: Sequence[Rule]) -> dict[str, np.ndarray]:
    """Return a column for `nights` for each window that a rule names.

    The share comes from the books, so it does not depend on how many nights are priced. Blocked nights count neither
    as sold nor as unsold, and a window with nothing but blocks has NaN.
    """
    windows = {rule.share_column: rule.window for rule in rules if rule.window}
    if not windows:
        return {}
    prop, morning = nights["property"].to_numpy(), (nights["night"] - nights["lead"]).to_numpy() - log.span.first
    books = log.books.sold, log.portfolio.rooms[:, None] - log.books.blocked
    sums = [np.pad(np.cumsum(units, axis=1), ((0, 0), (1, 0))) for units in books]
    shares = {}
    for column, days in windows.items():
        sold, on_sale = (total[prop, morning + days] - total[prop, morning] for total in sums)
        shares[column] = sold / np.where(on_sale > 0, on_sale, np.nan)
    return shares
