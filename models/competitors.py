"""From competitors' calendars to the `market` table."""

import pandas as pd

from nightrate.models.tables import MARKET

IQR_FENCE = 1.5


def market_from(competitors: pd.DataFrame) -> pd.DataFrame:
    """Per cluster, night and day observed: the share of listings taken, and the mean price within Tukey's fences."""
    if competitors.empty:
        return MARKET.empty()
    # Sorted, so that the sums do not depend on the order of the rows.
    rows = competitors.sort_values([*MARKET.key, "listing_id"])
    nights = rows.groupby(list(MARKET.key))
    low, high = (nights["price"].transform("quantile", q) for q in (0.25, 0.75))
    reach = IQR_FENCE * (high - low)
    rows = rows.assign(
        occupancy=1 - rows["available"], rate=rows["price"].where(rows["price"].between(low - reach, high + reach))
    )
    return rows.groupby(list(MARKET.key), as_index=False)[["occupancy", "rate"]].mean()
