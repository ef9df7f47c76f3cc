"""Replays a log at past dates, and scores the prices and the revenue forecast against what then happened.

That shows forecast error, and never what another price would have earned.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.business.forecast import month_edges
from nightrate.models.business.outlook import outlook, sales_around
from nightrate.models.business.pickup import books_plus_pickup
from nightrate.models.business.ranges import with_ranges
from nightrate.models.core.as_of import morning_of
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import nights_of, to_dates, to_day, to_days
from nightrate.models.core.findings import Finding
from nightrate.models.core.tables import Tables
from nightrate.models.evaluation.baselines import additive_pickup, blended_rate, rate_last_year, suggestion_measures
from nightrate.models.evaluation.bias import bias_findings
from nightrate.models.evaluation.going_rate import following_sales, rate_scores
from nightrate.models.evaluation.hindsight import Hindsight
from nightrate.models.evaluation.sale_chance import open_nights, sale_scores
from nightrate.models.history.books import with_rates
from nightrate.models.history.log import Log
from nightrate.models.history.portfolio import Portfolio
from nightrate.models.pricing import pipeline

_GROUP_COUNTS = ["open_nights", "booked_nights"]
COUNTS = ["nights", "sold_units", "unsold_units", "unsold_units_with_price", *_GROUP_COUNTS]
LEAD_BANDS = (0, 7, 14, 30, 60, 90, 180)  # each band's first day
SCORED_MONTHS = 3
REVENUE_SCORES = ["revenue_error", "revenue_pickup_error", "revenue_bias", "revenue_coverage"]
_KEY = ["property_id", "month"]
_CENT = 0.01


class Replay(NamedTuple):
    as_of: pd.Timestamp
    scores: dict[str, float]
    nights: pd.DataFrame
    open_nights: pd.DataFrame
    sales: pd.DataFrame


@dataclass(frozen=True)
class Backtest:
    """The scores and scored nights of a log that was replayed at several dates."""

    scores: pd.DataFrame  # a row per date, indexed by `as_of`; NaN where the log cannot tell
    nights: pd.DataFrame  # a row per date, property and finished night: each forecast beside what happened
    open_nights: pd.DataFrame  # as in `sale_chance`, for all dates
    sales: pd.DataFrame  # as in `going_rate`, for all dates

    @classmethod
    def of(cls, replays: Sequence[Replay]) -> "Backtest":
        """Join the replays of several dates, and score each date."""
        dates, scores, *frames = zip(*replays, strict=True)
        nights, still_open, sales = (pd.concat(parts, ignore_index=True) for parts in frames)
        by_date = pd.DataFrame(list(scores), pd.DatetimeIndex(dates, name="as_of"))
        more = _grouped(still_open, sales, lambda rows: rows["as_of"], by_date.index)
        return cls(by_date.join(more), nights, still_open, sales)

    @property
    def mean(self) -> pd.Series:
        """Each measure's mean over the dates that have it."""
        return self.scores.drop(columns=COUNTS).mean()

    @cached_property
    def overall(self) -> pd.Series:
        """The scores of the sale forecasts and of prices against rates paid, over all replayed dates together."""
        return _grouped(self.open_nights, self.sales, lambda _: None, pd.Index([0])).iloc[0]

    @cached_property
    def by_property(self) -> pd.DataFrame:
        """The scores of the sale forecasts and of prices against rates paid, for each property."""
        return _grouped(self.open_nights, self.sales, lambda rows: rows["property_id"]).rename_axis("property_id")

    @cached_property
    def by_lead(self) -> pd.DataFrame:
        """The scores by band of lead time, indexed by `days_ahead`, such as "7 to 13"."""
        table = _grouped(self.open_nights, self.sales, lambda rows: np.digitize(rows["lead"], LEAD_BANDS[1:]))
        longest = pd.concat([self.open_nights["lead"], self.sales["lead"]]).max()
        ends = np.minimum([*LEAD_BANDS[1:], np.inf], longest + 1) - 1
        return table.set_axis(pd.Index([f"{LEAD_BANDS[n]} to {ends[n]:.0f}" for n in table.index], name="days_ahead"))

    @cached_property
    def findings(self) -> list[Finding]:
        """Findings for any large bias in the replayed prices or chances of a sale."""
        return bias_findings(self.sales, self.open_nights)


def _grouped(
    still_open: pd.DataFrame,
    sales: pd.DataFrame,
    by: Callable[[pd.DataFrame], pd.Series | np.ndarray | None],
    rows: pd.Index | None = None,
) -> pd.DataFrame:
    """Score the sale forecasts, and the prices against rates paid, for each group that `by` gives."""
    table = sale_scores(still_open, by(still_open)).join(rate_scores(sales, by(sales)), how="outer")
    table = table.sort_index() if rows is None else table.reindex(rows)
    return table.fillna(dict.fromkeys(_GROUP_COUNTS, 0)).astype(dict.fromkeys(_GROUP_COUNTS, int))


def backtest(tables: Tables, dates: Sequence[pd.Timestamp | str], config: PricingConfig) -> Backtest:
    """Price `config.horizon` nights at each date, from checked tables. With no dates, the log's extent sets them."""
    hindsight = Hindsight.from_tables(tables)
    mornings = hindsight.replay_dates([morning_of(date) for date in dates], config.horizon)
    return Backtest.of([replay(tables, as_of, config, hindsight) for as_of in mornings])


def replay(tables: Tables, as_of: pd.Timestamp, config: PricingConfig, hindsight: Hindsight) -> Replay:
    """Price one morning, and score its prices and its revenue forecast. No night is kept on a trial's baseline."""
    nights = max(config.horizon, (month_edges(as_of, SCORED_MONTHS)[-1] - as_of).days)
    prices = pipeline.recommend(tables, as_of, config.model_copy(update={"trial_share": 0.0, "horizon": nights}))
    forecast = with_ranges(outlook(tables, prices, as_of, SCORED_MONTHS).months)
    within = prices[to_days(prices["stay_date"]) < to_day(as_of) + config.horizon].reset_index(drop=True)
    replayed = score(within, as_of, hindsight, config.weekly_discount)
    revenue = revenue_scores(beside_outcomes(forecast, tables, as_of, hindsight.log))
    return replayed._replace(scores=replayed.scores | revenue)


def score(prices: pd.DataFrame, as_of: pd.Timestamp, hindsight: Hindsight, weekly_discount: float = 0.0) -> Replay:
    """Score one morning's prices against what happened. Each baseline is compared on the nights that both forecast."""
    nights = _nights_beside_outcomes(prices, as_of, hindsight)
    sales = hindsight.sales[hindsight.sales["booked"] >= to_day(as_of)]  # earlier ones never met the suggestion
    sold = sales.merge(nights[["property", "night", "price", "asked"]], on=["property", "night"])
    unsold, forecast = nights[nights["units"] > 0], nights["expected_occupancy"].notna()
    miss = nights[["expected_occupancy", "pickup"]].sub(nights["occupancy"], axis=0).abs()
    error = np.log(nights[["price", "last_year", "blend"]].div(nights["paid"], axis=0)).abs()
    scores = {
        "nights": len(nights),
        "sold_units": len(sold),
        "unsold_units": int(unsold["units"].sum()),
        "unsold_units_with_price": int(unsold["units"][unsold["asked"].notna()].sum()),
        "occupancy_error": float(miss["expected_occupancy"][forecast].mean()),
        "pickup_error": float((miss[forecast] if forecast.any() else miss)["pickup"].mean()),
        "rate_error": float(error["price"].median()),
        "rate_error_beside_last_year": float(error["price"][nights["last_year"].notna()].median()),
        "last_year_error": float(error["last_year"].median()),
        "rate_error_beside_blend": float(error["price"][nights["blend"].notna()].median()),
        "blend_error": float(error["blend"].median()),
        **suggestion_measures(sold, unsold),
        **dict.fromkeys(REVENUE_SCORES, np.nan),  # which need the tables too, so `replay` fills them in
    }
    still_open = open_nights(prices, to_day(as_of), hindsight.log)
    following = following_sales(prices, to_day(as_of), hindsight.sales, weekly_discount)
    return Replay(as_of, scores, nights.drop(columns=["property", "night"]), still_open, following)


def _nights_beside_outcomes(prices: pd.DataFrame, as_of: pd.Timestamp, hindsight: Hindsight) -> pd.DataFrame:
    """Return the priced nights that were on sale and are over, with their outcomes and the baselines' forecasts."""
    log, today = hindsight.log, to_day(as_of)
    prop, night = log.portfolio.locate(prices["property_id"]), to_days(prices["stay_date"])
    width = int(min(night.max() + 1, log.span.today)) - today
    kept = (prop >= 0) & (night < log.span.today)
    kept[kept] = log.books.on_sale[prop[kept], night[kept] - log.span.first] > 0
    prop, night = prop[kept], night[kept]
    in_books, ahead = (prop, night - log.span.first), (prop, night - today)
    return prices.loc[kept, ["as_of", "property_id", "stay_date", "currency", "price", "expected_occupancy"]].assign(
        property=prop,
        night=night,
        occupancy=log.books.sold[in_books] / log.portfolio.rooms[prop],
        units=log.books.on_sale[in_books] - log.books.sold[in_books],
        paid=hindsight.median_rates(today, width)[ahead],
        asked=log.listed_rates.at(prop, night, night).price,
        pickup=additive_pickup(log, today, width)[ahead],
        last_year=rate_last_year(hindsight, today, width)[ahead],
        blend=blended_rate(hindsight, today, width)[ahead],
    )


def beside_outcomes(
    forecast: pd.DataFrame, tables: Tables, as_of: pd.Timestamp, later: Log, unopened_too: bool = False
) -> pd.DataFrame:
    """Return the monthly revenue forecasts for months now over, with `actual` revenue and a benchmark, `pickup`.

    `later` is the booking history that shows the outcomes.
    Without `unopened_too`, a property that had had no guest by `as_of` is left out: nobody knew when it would open.
    """
    edges, parts = month_edges(as_of, SCORED_MONTHS), []
    for sales in sales_around(tables, as_of, edges):
        rent = np.hstack([sales.rent[:, : sales.span.finished], books_plus_pickup(sales)])
        scored = (sales.opened < sales.span.today) | unopened_too
        prop, column = np.nonzero(np.broadcast_to(scored[:, None], rent.shape))
        parts.append(_by_month(sales.portfolio, prop, sales.span.first + column, rent[prop, column]))
    over = edges[:-1][edges[1:] <= to_dates(np.array(later.span.today))[()]]
    rows = forecast[forecast["month"].isin(over)].join(pd.concat(parts).rename("pickup"), on=_KEY, how="inner")
    # As in the forecast, a stay with no amount has its property's mean rate.
    stays = with_rates(later.stays[~later.stays["blocked"] & ~later.stays["cancelled"]], later.portfolio)
    stay, night = nights_of(stays["check_in"].to_numpy(), stays["check_out"].to_numpy())
    earned = _by_month(later.portfolio, stays["property"].to_numpy()[stay], night, stays["rate"].to_numpy()[stay])
    return rows.join(earned.rename("actual"), on=_KEY).fillna({"actual": 0.0})


def revenue_scores(rows: pd.DataFrame) -> dict[str, float]:
    """Return the errors and the bias as shares of the revenue earned, and the share of outcomes within their range.

    Money in two currencies cannot be added, so each currency's score counts by its number of rows.
    """
    rows = rows[rows.groupby("currency")["actual"].transform("sum") > 0]
    usual, miss = rows.groupby("currency")["actual"].transform("mean"), rows["revenue"] - rows["actual"]
    inside = rows["actual"].between(rows["low"] - _CENT, rows["high"] + _CENT)
    values = miss.abs() / usual, (rows["pickup"] - rows["actual"]).abs() / usual, miss / usual, inside
    return {name: float(each.mean()) for name, each in zip(REVENUE_SCORES, values, strict=True)}


def _by_month(portfolio: Portfolio, prop: np.ndarray, night: np.ndarray, rent: np.ndarray) -> pd.Series:
    """Sum the rent of these nights by property id and month."""
    ids, month = portfolio.properties["property_id"].array.take(prop), to_dates(night).astype("datetime64[M]")
    return pd.Series(rent).groupby([ids, month.astype("datetime64[us]")]).sum().rename_axis(_KEY)
