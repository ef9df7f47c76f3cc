"""Scores an agent's chance of a sale, on the nights that were open when it priced them."""

import numpy as np
import pandas as pd

from nightrate.models.core.days import to_days, week_number
from nightrate.models.core.grouped import ratio
from nightrate.models.evaluation.uncertainty import Interval, clustered_mean
from nightrate.models.history.log import Log

RECORD_NIGHTS = 180
PORTFOLIO_WEIGHT = 30  # the nights for which the portfolio's record counts in a property's own
FEWEST_WEEKS = 4
SCORES = ("open_nights", "sale_forecast", "sale_rate", "sale_bias", "sale_brier", "own_record_brier")


def open_nights(prices: pd.DataFrame, today: int, log: Log) -> pd.DataFrame:
    """Return a row per night that had a unit left on the morning `today`, and is over in this later `log`.

    `chance`, `own_record` and `sold` are shares of the units left, net of cancellations. For a flat, `sold` is 0 or 1.
    `chance` is NaN where the agent forecasts no occupancy.
    """
    prop, night = log.portfolio.locate(prices["property_id"]), to_days(prices["stay_date"])
    kept = (prop >= 0) & (night >= log.span.first) & (night < log.span.today)
    on_sale = log.books.on_sale[prop[kept], night[kept] - log.span.first]  # without the units blocked later
    kept[kept] = on_sale > log.books.property_sales.at(prop[kept], night[kept], today)
    prices, prop, night = prices[kept], prop[kept], night[kept]
    expected = prices["expected_occupancy"].to_numpy(dtype=float) * log.portfolio.rooms[prop]
    return prices[["as_of", "property_id"]].assign(
        lead=night - today,
        week=week_number(night),
        chance=_share_of_left(log, prop, night, today, expected),
        own_record=own_record(log, today, np.max(night - today, initial=0) + 1)[prop, night - today],
        sold=_share_of_left(log, prop, night, today, log.books.sold[prop, night - log.span.first]),
    )


def own_record(log: Log, today: int, nights: int) -> np.ndarray:
    """Return properties × lead times: the share that sold, of the last 180 nights that were open at that lead.

    It is shrunk to the portfolio's share, and that to a half where no night was open.
    """
    size, recent = len(log.portfolio), np.arange(max(today - RECORD_NIGHTS, log.span.first), today)
    prop, column = np.nonzero(log.books.on_sale[:, recent - log.span.first])
    night = recent[column]
    final = log.books.sold[prop, night - log.span.first]

    def at_lead(lead: int) -> np.ndarray:
        """Return each property's share sold of the recent nights that were open `lead` days ahead, shrunk."""
        share = _share_of_left(log, prop, night, night - lead, final)
        was_open = ~np.isnan(share)
        sold, count = (np.bincount(prop[was_open], weights, size) for weights in (share[was_open], None))
        usual = sold.sum() / count.sum() if count.any() else 0.5
        return (sold + PORTFOLIO_WEIGHT * usual) / (count + PORTFOLIO_WEIGHT)

    return np.column_stack([at_lead(lead) for lead in range(nights)])


def sale_scores(nights: pd.DataFrame, by: pd.Series | np.ndarray | None = None) -> pd.DataFrame:
    """Return the bias and Brier score of the forecast chance of a sale, for each group `by` or for all nights."""
    parts = (nights["chance"], nights["sold"], nights["chance"] - nights["sold"])
    each = dict(zip(SCORES[1:], (*parts, brier(nights, "chance"), brier(nights, "own_record")), strict=True))
    groups = pd.DataFrame(each).groupby(np.zeros(len(nights), int) if by is None else by)
    return groups.mean().assign(open_nights=groups.size())[list(SCORES)]


def skill(nights: pd.DataFrame) -> Interval | None:
    """Return the Brier skill of sale forecasts over the property's past sale rate, with a 95% interval.

    The interval is clustered by week.
    """
    nights = nights[nights["chance"].notna()]
    benchmark = brier(nights, "own_record")
    if not benchmark.sum() > 0:
        return None
    gain = (benchmark - brier(nights, "chance")) / benchmark.mean()
    return clustered_mean(gain.to_numpy(), nights["week"].to_numpy(), 0.95, FEWEST_WEEKS)


def reliability(nights: pd.DataFrame, forecast: str) -> pd.DataFrame:
    """Return a calibration table: the mean `forecast`, share `sold` and `nights` in each tenth of the range."""
    nights = nights[nights[forecast].notna()]
    tenths = nights.groupby(np.minimum(nights[forecast] * 10, 9).astype(int).to_numpy())
    return tenths.agg(forecast=(forecast, "mean"), sold=("sold", "mean"), nights=("sold", "size"))


def brier(nights: pd.DataFrame, forecast: str) -> pd.Series:
    """Return the mean of (chance − outcome)² over a night's units."""
    return (nights[forecast] - nights["sold"]) ** 2 + nights["sold"] * (1 - nights["sold"])


def _share_of_left(
    log: Log, prop: np.ndarray, night: np.ndarray, day: np.ndarray | int, final: np.ndarray
) -> np.ndarray:
    """Return the share of the units free on `day` that sell if each night ends with `final` units sold."""
    held = log.books.property_sales.at(prop, night, day)
    return np.clip(ratio(final - held, log.books.on_sale[prop, night - log.span.first] - held), 0, 1)
