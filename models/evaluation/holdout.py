"""Scores a calibration out of sample, by fitting it again as of four weeks earlier (the holdout fit)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.calibration.evidence import first_nights, per_stay
from nightrate.models.calibration.fit import Calibration, calibrate
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_dates, to_days
from nightrate.models.core.findings import Finding
from nightrate.models.core.tables import Tables
from nightrate.models.evaluation.bias import bias_findings
from nightrate.models.evaluation.going_rate import following_sales, rate_scores
from nightrate.models.evaluation.hindsight import nightly_sales
from nightrate.models.evaluation.sale_chance import open_nights, sale_scores, skill
from nightrate.models.history.log import Log
from nightrate.models.pricing import pipeline
from nightrate.models.pricing.model import Model

HELD_OUT_DAYS = 28
PRICED_NIGHTS = 90  # that the agent prices on the holdout fit's morning
FEWEST_STAYS = 15
MOST_PROPERTIES, MOST_OF_A_CLUSTER = 300, 50  # what a holdout fit of a larger portfolio is fitted on
_KEPT = ("open_nights", "sale_bias", "sale_brier", "own_record_brier", "going_rate_bias", "going_rate_error")


class Scored(NamedTuple):
    prices: pd.DataFrame  # what a model would have published on the holdout fit's morning
    open_nights: pd.DataFrame  # its chance of a sale, beside what sold since
    sales: pd.DataFrame  # its prices, beside what was paid since


@dataclass(frozen=True)
class Holdout:
    holdout_fit: Calibration
    model: Model  # of that fit
    nights: pd.DataFrame  # the sold nights booked since its morning, numbered as its properties are
    log: Log  # tonight's

    def scored(self, model: Model) -> Scored:
        """Price nights with `model` as of the holdout's cut-off date, and pair the prices with what sold since."""
        config, morning = self.model.config, self.holdout_fit.log.span.today
        prices = pipeline.price(model, pipeline.nights_to_price(self.holdout_fit, PRICED_NIGHTS, rules=config.rules))
        sales = following_sales(prices, morning, nightly_sales(self.log), config.weekly_discount, HELD_OUT_DAYS)
        return Scored(prices, open_nights(prices, morning, self.log), sales)

    @cached_property
    def own(self) -> Scored:
        """The prices of the model fitted without the latest bookings, paired with what has sold since."""
        return self.scored(self.model)

    @property
    def stays(self) -> pd.DataFrame:
        """A row for each stay that was held out of the fit."""
        return first_nights(self.nights)

    def residuals(self) -> np.ndarray:
        """Return log(baseline / paid) for each stay."""
        rows = self.nights
        return np.log(per_stay(rows, self.holdout_fit.baseline(rows)) / per_stay(rows, rows["price"].to_numpy()))

    @property
    def findings(self) -> list[Finding]:
        """Findings for any large bias of prices or sale forecasts on the held-out bookings."""
        return bias_findings(self.own.sales, self.own.open_nights)


def hold_out(tables: Tables, calibration: Calibration, config: PricingConfig) -> Holdout | None:
    """Refit the pricing model as of four weeks ago, and return it with the stays booked since, to test it on.

    It returns None if too few stays were booked since then, or before.
    """
    log, sold = calibration.log, calibration.sold
    morning = log.span.today - HELD_OUT_DAYS
    properties = _judged(log.portfolio.properties)
    place = pd.Index(properties["property_id"]).get_indexer(log.portfolio.properties["property_id"])
    sold = sold.assign(property=place[sold["property"].to_numpy()])
    sold = sold[sold["property"] >= 0]
    later, earlier = sold[sold["dated"] & (sold["booked"] >= morning)], sold[sold["booked"] < morning]
    if min(later["stay"].nunique(), earlier["stay"].nunique()) < FEWEST_STAYS:
        return None
    as_of = pd.Timestamp(to_dates(np.array([morning]))[0])
    earlier_log = Log.from_tables({**tables, "properties": properties}, as_of, log.span.end - morning, config)
    holdout_fit = calibrate(earlier_log, config)
    model = pipeline.fit_model(holdout_fit, config.model_copy(update={"trial_share": 0.0}))
    return Holdout(holdout_fit, model, later.assign(stay=pd.factorize(later["stay"])[0]).reset_index(drop=True), log)


def held_out_metrics(held_out: Holdout, calibration: Calibration) -> dict[str, float]:
    """Return by name the errors in price, occupancy and chance of a sale on the bookings held out of a fit.

    A positive bias is a price or an occupancy above what came.
    """
    residual = held_out.residuals()
    metrics = {
        "held_out_stays": float(len(residual)),
        "held_out_median_log_error": float(np.median(np.abs(residual))),
        "held_out_bias": float(np.median(residual)),
    }
    # Occupancy is scored on the nights that were open on that morning and have ended.
    prices, log = held_out.own.prices, calibration.log
    night = to_days(prices["stay_date"])
    ended = log.span.holds(night) & (night < log.span.today)
    prices = prices[prices["available"] & prices["expected_occupancy"].notna() & ended]
    prop, column = log.portfolio.locate(prices["property_id"]), to_days(prices["stay_date"]) - log.span.first
    excess = prices["expected_occupancy"].to_numpy() - log.books.sold[prop, column] / log.portfolio.rooms[prop]
    if len(excess := excess[log.books.on_sale[prop, column] > 0]):
        metrics["held_out_occupancy_error"] = float(np.abs(excess).mean())
        metrics["held_out_occupancy_bias"] = float(excess.mean())
    return metrics | agent_scores(held_out.own.open_nights, held_out.own.sales, "held_out")


def judged_part(tables: Tables) -> Tables:
    """Cut the tables down to the properties that a holdout fit uses. Scrapes belong to no property, and stay whole."""
    properties = _judged(tables["properties"])
    keys = {name: "property_id" for name, rows in tables.items() if "property_id" in rows} | {"market": "cluster_id"}
    return {
        name: rows[rows[keys[name]].isin(properties[keys[name]])] if name in keys else rows
        for name, rows in tables.items()
    }


def _judged(properties: pd.DataFrame) -> pd.DataFrame:
    """Sample at most MOST_PROPERTIES by a hash of their ids, so that each night's holdout fit has the same ones."""
    if len(properties) <= MOST_PROPERTIES:
        return properties
    lots = [pd.util.hash_pandas_object(properties[name], index=False) for name in ("property_id", "cluster_id")]
    shuffled = properties.iloc[np.lexsort(lots)]
    share = max(MOST_OF_A_CLUSTER, MOST_PROPERTIES // properties["cluster_id"].nunique())
    return shuffled.groupby("cluster_id").head(share).head(MOST_PROPERTIES).sort_index()


def agent_scores(open_nights: pd.DataFrame, sales: pd.DataFrame, prefix: str) -> dict[str, float]:
    """Return the scores of sales and going rates as MLflow metrics, without those that cannot be computed."""
    scores: dict[str, float] = {}
    for table in (sale_scores(open_nights), rate_scores(sales)):
        scores |= {name: table[name].mean() for name in _KEPT if name in table}
    if gain := skill(open_nights):
        scores |= {"sale_skill": gain.mean, "sale_skill_low": gain.low, "sale_skill_high": gain.high}
    return {f"{prefix}_{name}": float(value) for name, value in scores.items() if np.isfinite(value)}
