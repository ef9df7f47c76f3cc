"""Put an 80% range around a revenue forecast, for one property or for any sum of them.

Revenue is taken to follow a beta distribution between the least and the most that the month can bring. Its variance
has a part of the property's own, and a part that all properties share, such as a weak season.
"""

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from nightrate.models.core.grouped import ratio

COVERAGE = 0.8
FORECAST_COLUMNS = ["property_id", "month", "currency", "on_the_books", "revenue", "low", "high", "occupancy"]
FORECAST_COLUMNS += ["last_year", "budget", "after_costs"]
SUMS = ["on_the_books", "revenue", "costs", "nights_available", "nights_open", "nights_sold", "last_year", "budget"]
SUMS += ["lowest", "highest", "own_variance", "shared_sd"]

# These were set on five real logs, so that each log's ranges hold about 80% of outcomes.
STAY_NOISE = 0.55  # times the variance that independent stays would give: a gap that one guest leaves, another fills
REFILL_POWER = 1.5  # of the unsold share, where independent stays would give 1: a busy month refills more surely
OWN_RATE_SD, SHARED_RATE_SD = 0.05, 0.055  # of the log rate that guests will pay
OWN_DEMAND_SD, SHARED_DEMAND_SD = 0.28, 0.3  # of the log odds that an open night sells
DOUBLING_DAYS = 180  # ahead, at which those four have doubled their variance
YOUNG_DAYS = 90  # a property that opened so many days ago has half as much of those variances again
FEW_STAYS = 100  # a market with so many stays in the last year has twice the variances, and one with none three times
TOP_RATE = 1.6  # times the expected rate, for the most that open nights can bring


def spread(
    books: np.ndarray,
    lost: np.ndarray,
    gained: np.ndarray,
    free: np.ndarray,
    *,
    gained_if_active: np.ndarray,
    capacity: np.ndarray,
    at_risk: np.ndarray,
    stay: np.ndarray,
    days_ahead: np.ndarray,
    days_open: np.ndarray,
    market_stays: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return the limits and uncertainty of forecast revenue, each as properties × months.

    `lowest` and `highest` are the limits. `own_variance` is independent between properties, and `shared_sd` is common
    to them. Of the rent on the `books`, `at_risk` may be cancelled and `lost` is expected to be. The `free` units would
    bring `capacity` if all sold, and are expected to bring `gained`. They sell in runs of `stay` nights. A property
    that may not be on sale brings either `gained_if_active` or nothing.
    """
    rate, fill = ratio(capacity, free, empty=0), np.clip(ratio(gained, capacity, empty=0), 0, 1)
    run = ratio(stay * free, stay + free, empty=0).clip(min=1)  # few open nights lie in short gaps
    chance = STAY_NOISE * run * rate * (gained + lost) * (1 - fill) ** REFILL_POWER
    chance += gained * np.maximum(gained_if_active - gained, 0)
    inflation = (1 + days_ahead / DOUBLING_DAYS) * (1 + YOUNG_DAYS / (YOUNG_DAYS + days_open))
    inflation = inflation * (1 + 2 * FEW_STAYS / (FEW_STAYS + market_stays))
    return {
        "lowest": books - at_risk,
        "highest": books + TOP_RATE * capacity,
        "own_variance": chance + inflation * (gained * np.hypot(OWN_RATE_SD, OWN_DEMAND_SD * (1 - fill))) ** 2,
        "shared_sd": np.sqrt(inflation) * (gained + lost) * np.hypot(SHARED_RATE_SD, SHARED_DEMAND_SD * (1 - fill)),
    }


def with_ranges(months: pd.DataFrame) -> pd.DataFrame:
    """Add to monthly revenue forecasts an 80% interval (`low`, `high`), `occupancy` and revenue `after_costs`."""
    least, revenue, width = months["lowest"], months["revenue"], (months["highest"] - months["lowest"]).to_numpy()
    mean = np.clip(ratio((revenue - least).to_numpy(), width, empty=0), 1e-6, 1 - 1e-6)
    variance = ratio((months["own_variance"] + months["shared_sd"] ** 2).to_numpy(), width**2, empty=0)
    size = np.clip(ratio(mean * (1 - mean), variance, empty=np.inf) - 1, 0.1, 1e7)
    low, high = (betaincinv(mean * size, (1 - mean) * size, (1 + side * COVERAGE) / 2) for side in (-1, 1))
    # Bookings come whole, so a low end that is less than one night above the books is the books.
    low = np.where((low * months["nights_open"] * TOP_RATE < 1) & (least == months["on_the_books"]), 0, low)
    return months.assign(
        low=np.minimum(least + width * low, revenue),
        high=np.maximum(least + width * high, revenue),
        occupancy=np.clip(ratio(months["nights_sold"].to_numpy(), months["nights_available"].to_numpy()), 0, 1),
        after_costs=revenue - months["costs"],
    )


def totals(months: pd.DataFrame) -> pd.DataFrame:
    """Sum the properties' revenue forecasts by currency and month, with an 80% interval for each sum."""
    return with_ranges(months.groupby(["currency", "month"], as_index=False)[SUMS].sum(min_count=1))


def with_totals(months: pd.DataFrame) -> pd.DataFrame:
    """Return the monthly revenue forecasts with 80% intervals, then currency totals with an empty `property_id`."""
    return pd.concat([with_ranges(months), totals(months)], ignore_index=True)[FORECAST_COLUMNS]
