"""Compares one morning's prices with what guests paid for the same nights in the days that followed."""

import numpy as np
import pandas as pd

from nightrate.models.core.days import MONTH, WEEK, to_days, week_number

FOLLOWING_DAYS = 14  # later bookings met a later price
RECENT_DAYS = 28


def following_sales(
    prices: pd.DataFrame, today: int, sales: pd.DataFrame, weekly_discount: float, days: int = FOLLOWING_DAYS
) -> pd.DataFrame:
    """Return a row per unit and priced night booked within `days`. `sales` is from `hindsight.nightly_sales`.

    `asked`, `baseline` and `recent_median` are each the log of a price over the rate paid. The last is the benchmark:
    the median rate of the last 28 days' bookings for the same property and week, if there were any.
    Rates are taken before the host's weekly discount, and a month's rent is no nightly price.
    """
    sales = sales[(sales["nights"] < MONTH) & sales["dated"]]
    full_rate = sales["rate"] / (1 - weekly_discount * (sales["nights"] >= WEEK))
    sales = sales.assign(rate=full_rate, week=week_number(sales["night"].to_numpy()))
    recent = sales[sales["booked"].between(today - RECENT_DAYS, today - 1)]
    median = recent.groupby(["property_id", "week"])["rate"].median().rename("median")
    priced = prices[["as_of", "property_id", "price"]].assign(
        night=to_days(prices["stay_date"]), base=prices["market_rate"] * prices["anchor"] * prices["day_signal"]
    )
    rows = sales[sales["booked"].between(today, today + days - 1)].merge(priced, on=["property_id", "night"])
    rows = rows.join(median, on=["property_id", "week"])
    return rows[["as_of", "property_id", "booked"]].assign(
        lead=rows["night"] - today,
        asked=np.log(rows["price"] / rows["rate"]),
        baseline=np.log(rows["base"] / rows["rate"]),
        recent_median=np.log(rows["median"] / rows["rate"]),
    )


def rate_scores(sales: pd.DataFrame, by: pd.Series | np.ndarray | None = None) -> pd.DataFrame:
    """Return the median log bias and error of prices against the rates paid, for each group `by` or for all."""
    asked, recent = sales["asked"], sales["recent_median"]
    each = {
        "going_rate_bias": asked,
        "going_rate_error": asked.abs(),
        "baseline_bias": sales["baseline"],
        "recent_median_error": recent.abs(),
        "going_rate_error_beside_recent": asked.abs().where(recent.notna()),
    }
    groups = pd.DataFrame(each).groupby(np.zeros(len(sales), int) if by is None else by)
    return groups.median().assign(booked_nights=groups.size())[["booked_nights", *each]]
