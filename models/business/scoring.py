"""Score the revenue forecast against what the months then brought."""

import numpy as np
import pandas as pd

from nightrate.models.business.forecast import month_edges
from nightrate.models.business.outlook import sales_around
from nightrate.models.business.pickup import books_plus_pickup
from nightrate.models.core.days import nights_of, to_dates
from nightrate.models.core.grouped import first_known, group_mean, ratio
from nightrate.models.core.tables import Tables
from nightrate.models.history.log import Log

SCORED_MONTHS = 3
REVENUE_SCORES = ["revenue_error", "revenue_pickup_error", "revenue_bias", "revenue_coverage"]
_KEY = ["property_id", "month"]
_CENT = 0.01


def beside_outcomes(
    forecast: pd.DataFrame, tables: Tables, as_of: pd.Timestamp, later: Log, unopened_too: bool = False
) -> pd.DataFrame:
    """Add `actual` and the benchmark `pickup` to a forecast with ranges, for the months that are over in `later`.

    Without `unopened_too`, a property that had had no guest by `as_of` is left out: nobody knew when it would open.
    """
    edges, parts = month_edges(as_of, SCORED_MONTHS), []
    for sales in sales_around(tables, as_of, edges):
        rent = np.hstack([sales.rent[:, : sales.span.finished], books_plus_pickup(sales)])
        scored = (sales.opened < sales.span.today) | unopened_too
        prop, column = np.nonzero(np.broadcast_to(scored[:, None], rent.shape))
        parts.append(
            _sum_rent_by_property_month(sales.portfolio.properties, prop, sales.span.first + column, rent[prop, column])
        )
    over = edges[:-1][edges[1:] <= to_dates(np.array(later.span.today))[()]]
    rows = forecast[forecast["month"].isin(over)].join(pd.concat(parts).rename("pickup"), on=_KEY, how="inner")
    return rows.join(_earned(later).rename("actual"), on=_KEY).fillna({"actual": 0.0})


def revenue_scores(rows: pd.DataFrame) -> dict[str, float]:
    """Return the errors and the bias as shares of the revenue earned, and the share of outcomes within their range.

    Money in two currencies cannot be added, so each currency's score counts by its number of rows.
    """
    rows = rows[rows.groupby("currency")["actual"].transform("sum") > 0]
    usual, miss = rows.groupby("currency")["actual"].transform("mean"), rows["revenue"] - rows["actual"]
    inside = rows["actual"].between(rows["low"] - _CENT, rows["high"] + _CENT)
    values = miss.abs() / usual, (rows["pickup"] - rows["actual"]).abs() / usual, miss / usual, inside
    return {name: float(each.mean()) for name, each in zip(REVENUE_SCORES, values, strict=True)}


def _earned(log: Log) -> pd.Series:
    """Sum the rent by property and month. As in the forecast, a stay with no amount has its property's mean rate."""
    stays = log.stays[~log.stays["blocked"] & ~log.stays["cancelled"]]
    prop, check_in, check_out = (stays[name].to_numpy() for name in ("property", "check_in", "check_out"))
    rate = ratio(stays["amount"].to_numpy(), check_out - check_in)
    rate = first_known(rate, group_mean(prop, rate, len(log.portfolio))[prop], 0.0)
    stay, night = nights_of(check_in, check_out)
    return _sum_rent_by_property_month(log.portfolio.properties, prop[stay], night, rate[stay])


def _sum_rent_by_property_month(
    properties: pd.DataFrame, prop: np.ndarray, night: np.ndarray, rent: np.ndarray
) -> pd.Series:
    month = to_dates(night).astype("datetime64[M]").astype("datetime64[us]")
    return pd.Series(rent).groupby([properties["property_id"].array.take(prop), month]).sum().rename_axis(_KEY)
