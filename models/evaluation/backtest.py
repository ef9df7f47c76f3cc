"""Replaying a log at past dates. It shows forecast error, and never what another price would have earned."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.as_of import morning_of
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_day, to_days
from nightrate.models.core.tables import Tables
from nightrate.models.evaluation.baselines import additive_pickup, blended_rate, rate_last_year, suggestion_measures
from nightrate.models.evaluation.hindsight import Hindsight
from nightrate.models.pricing import pipeline

COUNTS = ["nights", "sold_units", "unsold_units", "unsold_units_with_price"]


class Replay(NamedTuple):
    as_of: pd.Timestamp
    scores: dict[str, float]
    nights: pd.DataFrame


@dataclass(frozen=True)
class Backtest:
    scores: pd.DataFrame  # a row per date, indexed by `as_of`; NaN where the log cannot tell
    nights: pd.DataFrame  # a row per date, property and finished night: each forecast beside what happened

    @classmethod
    def of(cls, replays: Sequence[Replay]) -> "Backtest":
        dates = pd.DatetimeIndex([replay.as_of for replay in replays], name="as_of")
        nights = pd.concat([replay.nights for replay in replays], ignore_index=True)
        return cls(pd.DataFrame([replay.scores for replay in replays], dates), nights)

    @property
    def mean(self) -> pd.Series:
        """Each measure's mean over the dates that have it."""
        return self.scores.drop(columns=COUNTS).mean()


def backtest(tables: Tables, dates: Sequence[pd.Timestamp | str], config: PricingConfig) -> Backtest:
    """Price `method.horizon` nights at each date, from checked tables. With no dates, the log's extent sets them."""
    hindsight = Hindsight.from_tables(tables)
    mornings = hindsight.replay_dates([morning_of(date) for date in dates], config.horizon)
    return Backtest.of([replay(tables, as_of, config, hindsight) for as_of in mornings])


def replay(tables: Tables, as_of: pd.Timestamp, config: PricingConfig, hindsight: Hindsight) -> Replay:
    """The agent prices every night, also where a live trial would keep some on the baseline."""
    return score(pipeline.recommend(tables, as_of, config.model_copy(update={"trial_share": 0.0})), as_of, hindsight)


def score(prices: pd.DataFrame, as_of: pd.Timestamp, hindsight: Hindsight) -> Replay:
    """Each baseline is compared with the model on the nights that both forecast."""
    nights = _beside_outcomes(prices, as_of, hindsight)
    sales = hindsight.sales[hindsight.sales["booked"] >= to_day(as_of)]  # earlier ones never met the suggestion
    sold = sales.merge(nights[["property", "night", "price", "asked"]], on=["property", "night"])
    unsold = nights[nights["units"] > 0]
    forecast = nights[nights["expected_occupancy"].notna()]
    with_last_year, with_blend = nights[nights["last_year"].notna()], nights[nights["blend"].notna()]
    scores = {
        "nights": len(nights),
        "sold_units": len(sold),
        "unsold_units": int(unsold["units"].sum()),
        "unsold_units_with_price": int(unsold["units"][unsold["asked"].notna()].sum()),
        "occupancy_error": _occupancy_error(forecast, "expected_occupancy"),
        "pickup_error": _occupancy_error(forecast if len(forecast) else nights, "pickup"),
        "rate_error": _rate_error(nights, "price"),
        "rate_error_beside_last_year": _rate_error(with_last_year, "price"),
        "last_year_error": _rate_error(with_last_year, "last_year"),
        "rate_error_beside_blend": _rate_error(with_blend, "price"),
        "blend_error": _rate_error(with_blend, "blend"),
        **suggestion_measures(sold, unsold),
    }
    return Replay(as_of, scores, nights.drop(columns=["property", "night"]))


def _beside_outcomes(prices: pd.DataFrame, as_of: pd.Timestamp, hindsight: Hindsight) -> pd.DataFrame:
    """The priced nights that were on sale and are over."""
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


def _occupancy_error(nights: pd.DataFrame, forecast: str) -> float:
    return float((nights[forecast] - nights["occupancy"]).abs().mean())


def _rate_error(nights: pd.DataFrame, forecast: str) -> float:
    return float((nights[forecast] / nights["paid"]).transform(np.log).abs().median())
