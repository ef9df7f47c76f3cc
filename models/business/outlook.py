"""Look ahead from one morning's prices and books: the revenue forecast, and the properties that need a look."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from nightrate.models.business.forecast import month_edges, monthly_forecast
from nightrate.models.business.ranges import with_ranges
from nightrate.models.business.sales import Sales
from nightrate.models.business.watch import FAR, concerns
from nightrate.models.core.days import to_day
from nightrate.models.core.tables import Tables

USUAL_MONTHS, MOST_MONTHS = 12, 36
PRICE_INPUTS = ["property_id", "stay_date", "price", "market_rate", "anchor", "day_signal", "arm", "expected_occupancy"]


class Outlook(NamedTuple):
    months: pd.DataFrame  # as `monthly_forecast` gives them
    concerns: pd.DataFrame


def outlook(tables: Tables, prices: pd.DataFrame, as_of: pd.Timestamp, months: int = USUAL_MONTHS) -> Outlook:
    """Return each property's monthly revenue forecast, and warnings about those that need the host's attention.

    It covers `months` calendar months from that of `as_of`. `tables` must have passed their checks.
    """
    edges, parts = month_edges(as_of, months), []
    for sales in sales_around(tables, as_of, edges):
        own = prices.loc[prices["property_id"].isin(sales.portfolio.properties["property_id"]), PRICE_INPUTS]
        forecast = monthly_forecast(sales, own, edges, tables["budget"])
        parts.append((forecast, concerns(sales, own, with_ranges(forecast))))
    forecast, found = (pd.concat(frames) for frames in zip(*parts, strict=True))
    return Outlook(forecast.sort_values(["property_id", "month"], ignore_index=True), found.reset_index(drop=True))


def sales_around(tables: Tables, as_of: pd.Timestamp, edges: pd.DatetimeIndex) -> Iterator[Sales]:
    """Yield properties' nightly sales in batches, from a year before the months in `edges` until their end.

    They always reach as far ahead as the watch list looks.
    """
    first, end = to_day(edges[0] - pd.DateOffset(years=1)), max(to_day(edges[-1]), to_day(as_of) + FAR)
    return Sales.in_parts(tables, as_of, first, end)


def as_paid(checked: Tables, given: Tables) -> Tables:
    """Return the `checked` tables with each stay's amount restored from the unchecked ones, `given`.

    The checks blank the amount of a free or token stay, since it is no price.
    """
    amounts = given["reservations"].drop_duplicates("reservation_id", keep="last").set_index("reservation_id")["amount"]
    stays = checked["reservations"]
    return checked | {"reservations": stays.assign(amount=stays["reservation_id"].map(amounts).astype(float))}
