"""The one pricing path: price = market_rate × anchor × day_signal × arm, then the host's rules and bounds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nightrate.models.agents.catalogue import AGENTS
from nightrate.models.agents.interface import SaleCurve
from nightrate.models.calibration.fit import Calibration, calibrate
from nightrate.models.day_signal import signals
from nightrate.models.days import to_dates
from nightrate.models.demand.context import context
from nightrate.models.history.log import Log
from nightrate.models.method import Method
from nightrate.models.rules.applying import frame, ruled
from nightrate.models.rules.causes import causes
from nightrate.models.rules.coverage import Coverage, gap_lengths
from nightrate.models.tables import PRICE_COLUMNS, WORKING_COLUMNS, Tables
from nightrate.models.trial import trial_groups, with_baseline

_OF_THE_PROPERTY = ["property_id", "cluster_id", "currency", "min_price", "max_price", "minimum_nights"]
_CONDITIONS = [
    "night",
    "rooms",
    "lead",
    "gap",
    "occupancy",
    "fill",
    "market_rate",
    "rate_level",
    "room_to_stay",
    "host_view",
]


@dataclass(frozen=True)
class Model:
    """What was learned. With a table of nights, it is all that pricing needs."""

    method: Method
    theta: pd.DataFrame
    posterior: pd.DataFrame


def calibrate_tables(tables: Tables, as_of: pd.Timestamp, method: Method) -> Calibration:
    return calibrate(Log.from_tables(tables, as_of, method.horizon, method), method)


def warm_up(calibration: Calibration, method: Method) -> Model:
    return Model(method, calibration.theta, AGENTS[method.agent].warm_up(calibration, method))


def nights_to_price(calibration: Calibration, horizon: int) -> pd.DataFrame:
    """A row per property and night, with this morning's conditions."""
    log = calibration.log
    portfolio, today = log.portfolio, log.span.today
    owner = np.repeat(np.arange(len(portfolio)), horizon)
    night = today + np.tile(np.arange(horizon), len(portfolio))
    column = night - log.span.first
    conditions = context(calibration, owner, night, np.full(len(owner), today))
    units_left = log.books.on_sale[owner, column] - log.books.sold[owner, column]
    # A taken night returns to sale together with the rest of its stay, so it is not priced as an orphan.
    conditions["room_to_stay"] = conditions["room_to_stay"].where(units_left > 0, 1.0)
    free = (log.books.on_sale > log.books.sold)[:, log.span.finished :]
    standing = log.asking.at(owner, night, today)
    return conditions[_CONDITIONS].assign(
        **portfolio.properties[_OF_THE_PROPERTY].take(owner).reset_index(drop=True),
        units_held=log.books.property_sales.at(owner, night, today),  # with any overbooking
        units_sold=log.books.sold[owner, column],
        units_left=units_left,
        gap_nights=gap_lengths(free)[owner, night - today],
        price_in_force=np.where(standing.overridden, np.nan, standing.price),
        beyond_feed=_beyond_feed(log)[portfolio.market_of[owner], column],
    )


def _beyond_feed(log: Log) -> np.ndarray:
    """Markets × nights: whether neither the feed nor competitors give a rate."""
    feed = log.feed
    return np.isnan(feed.latest_rate) & np.isnan(feed.scrape.rates[: len(feed.latest_rate)])


def price(model: Model, nights: pd.DataFrame) -> pd.DataFrame:
    """PRICE_COLUMNS, then WORKING_COLUMNS, then what only publishing needs."""
    owner = pd.Index(model.theta["property_id"]).get_indexer(nights["property_id"])
    nights = nights.assign(property=owner, anchor=model.theta["anchor"].to_numpy()[owner])
    day_signals, coverage = signals(model.theta, nights), Coverage(model.method.rules, nights)
    limits = frame(coverage, nights)
    nights["day_signal"] = day_signals.product
    within_rules = nights.assign(rule_factor=limits.factor, min_price=limits.floor, max_price=limits.ceiling)
    choice = AGENTS[model.method.agent].choose(model.posterior, within_rules, model.method)
    nights["trial_group"] = trial_groups(nights, model.method)
    choice = with_baseline(choice, nights["trial_group"])
    wanted = (nights["market_rate"] * nights["anchor"] * nights["day_signal"]).to_numpy() * choice.arm
    outcome = ruled(coverage, nights, limits, wanted)
    priced = nights.assign(
        **outcome,
        **(choice.curve._asdict() if choice.curve else dict.fromkeys(SaleCurve._fields, np.nan)),
        **{f"signal_{name}": values for name, values in day_signals._asdict().items()},
        arm=choice.arm,
        propensity=choice.propensity,
        expected_occupancy=choice.expected_occupancy,
        stay_date=to_dates(nights["night"].to_numpy()),
        as_of=to_dates((nights["night"] - nights["lead"]).to_numpy()),
        available=nights["units_left"] > 0,
    )
    priced["cause"] = priced["bound_by"].fillna(causes(coverage, day_signals, choice.arm, nights.index))
    return priced[list(dict.fromkeys([*PRICE_COLUMNS, *WORKING_COLUMNS, *outcome]))]


def recommend(tables: Tables, as_of: pd.Timestamp, method: Method) -> pd.DataFrame:
    """The whole path, on tables that have passed their checks."""
    calibration = calibrate_tables(tables, as_of, method)
    return price(warm_up(calibration, method), nights_to_price(calibration, method.horizon))
