"""The one pricing path: price = market_rate × anchor × day_signal × arm, then bounds and rounding."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nightrate.models.agents.catalogue import AGENTS
from nightrate.models.calibration.fit import Calibration, calibrate
from nightrate.models.day_signal import signals
from nightrate.models.days import to_dates
from nightrate.models.demand.context import context
from nightrate.models.history.log import Log
from nightrate.models.method import Method
from nightrate.models.tables import PRICE_COLUMNS, Tables
from nightrate.models.trial import trial_groups, with_baseline

WHOLE_UNITS_FROM = 20  # below this, rounding to a whole unit would move a price by more than 2.5%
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
    return conditions[_CONDITIONS].assign(
        **portfolio.properties[["property_id", "currency", "min_price", "max_price"]]
        .take(owner)
        .reset_index(drop=True),
        units_held=log.books.property_sales.at(owner, night, today),  # with any overbooking
        units_sold=log.books.sold[owner, column],
        units_left=units_left,
    )


def price(model: Model, nights: pd.DataFrame) -> pd.DataFrame:
    owner = pd.Index(model.theta["property_id"]).get_indexer(nights["property_id"])
    nights = nights.assign(property=owner, anchor=model.theta["anchor"].to_numpy()[owner])
    nights["day_signal"] = signals(model.theta, nights).product
    choice = AGENTS[model.method.agent].choose(model.posterior, nights, model.method)
    nights["trial_group"] = trial_groups(nights, model.method)
    choice = with_baseline(choice, nights["trial_group"])
    wanted = (nights["market_rate"] * nights["anchor"] * nights["day_signal"]).to_numpy() * choice.arm
    return nights.assign(
        **choice._asdict(),
        stay_date=to_dates(nights["night"].to_numpy()),
        as_of=to_dates((nights["night"] - nights["lead"]).to_numpy()),
        price=within_bounds(wanted, nights["min_price"].to_numpy(), nights["max_price"].to_numpy()),
        available=nights["units_left"] > 0,
    )[list(PRICE_COLUMNS)]


def within_bounds(wanted: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Rounded first, so that rounding can never step over a bound."""
    return np.clip(np.where(wanted >= WHOLE_UNITS_FROM, np.round(wanted), np.round(wanted, 2)), low, high)


def recommend(tables: Tables, as_of: pd.Timestamp, method: Method) -> pd.DataFrame:
    """The whole path, on tables that have passed their checks."""
    calibration = calibrate_tables(tables, as_of, method)
    return price(warm_up(calibration, method), nights_to_price(calibration, method.horizon))
