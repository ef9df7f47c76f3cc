"""Runs the one pricing path: price = market_rate × anchor × day_signal × arm, then the host's rules and bounds."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from nightrate.models.agents.catalogue import AGENTS
from nightrate.models.calibration.fit import Calibration, calibrate
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_dates
from nightrate.models.core.stacking import stacked
from nightrate.models.core.tables import PRICE_COLUMNS, WORKING_COLUMNS, Tables
from nightrate.models.history.log import Log
from nightrate.models.pricing import packed_nights
from nightrate.models.pricing.chunks import Executor, in_turn
from nightrate.models.pricing.learning import Learned, fit_agent, learn
from nightrate.models.pricing.live_trial import trial_groups, with_baseline
from nightrate.models.pricing.model import Model as Model
from nightrate.models.pricing.model import propose
from nightrate.models.pricing.nights import nights_to_price as nights_to_price
from nightrate.models.pricing.packed_nights import PackedNights, rows_of
from nightrate.models.pricing.reasons import causes, named_reasons
from nightrate.models.rules.above import priced_together
from nightrate.models.rules.applying import apply_rules, boldness, rule_limits
from nightrate.models.rules.coverage import Coverage

_WORDS = ("cause", "demand_reason")  # a few phrases, which as text would be a fifth of a batch's memory


def calibrate_tables(tables: Tables, as_of: pd.Timestamp, config: PricingConfig) -> Calibration:
    """Fit the baseline price to the tables in one piece, however large the portfolio."""
    return calibrate(Log.from_tables(tables, as_of, config.horizon, config), config)


def fit_model(calibration: Calibration, config: PricingConfig) -> Model:
    """Fit the pricing algorithm on top of a fitted baseline price, and return the model that prices nights."""
    curves, evidence = fit_agent(calibration, config)
    return Model(config, calibration.theta, AGENTS[config.agent].pool([evidence], config), curves)


def warm_up(learned: Learned, config: PricingConfig) -> Model:
    """Combine the statistics fitted on each chunk of properties into the one model that prices nights."""
    return Model(config, learned.theta, AGENTS[config.agent].pool(learned.evidence, config), learned.curves)


def price(model: Model, nights: pd.DataFrame) -> pd.DataFrame:
    """Price each night: the model's proposal, then the host's rules, bounds and rounding.

    `nights` are from `nights_to_price`. Returns PRICE_COLUMNS, WORKING_COLUMNS, then what only publishing needs.
    """
    coverage = Coverage(model.config.rules, nights)
    limits, dial = rule_limits(coverage, nights), boldness(coverage, model.config.boldness, nights.index)
    within_rules = nights.assign(
        boldness=dial, rule_factor=limits.factor, min_price=limits.floor, max_price=limits.ceiling
    )
    nights = propose(model, within_rules).assign(min_price=nights["min_price"], max_price=nights["max_price"])
    nights = with_baseline(nights.assign(trial_group=trial_groups(nights, model.config)))
    wanted = (nights["market_rate"] * nights["anchor"] * nights["day_signal"] * nights["arm"]).to_numpy()
    outcome = apply_rules(coverage, nights, limits, wanted)
    priced = nights.assign(
        **outcome,
        **named_reasons(nights, causes(coverage, nights)),
        stay_date=to_dates(nights["night"].to_numpy()),
        as_of=to_dates((nights["night"] - nights["lead"]).to_numpy()),
        available=nights["units_left"] > 0,
    )
    priced["cause"] = priced["bound_by"].fillna(priced["cause"])
    return priced[list(dict.fromkeys([*PRICE_COLUMNS, *WORKING_COLUMNS, *outcome]))]


def price_in_slices(
    model: Model, nights: PackedNights, executor: Executor = in_turn, release: Callable[[], None] = lambda: None
) -> pd.DataFrame:
    """Run `price` slice by slice to save memory. The result is in order of id, with the reasons as categories."""
    ids = nights.ids
    parts = priced_together(model.config.rules, ids, max(packed_nights.SLICE_NIGHTS // nights.horizon, 1))
    slices = ((model.of(ids.iloc[part]), nights.take(part)) for part in parts)
    order = ids.take(np.concatenate(parts)).argsort().to_numpy()
    shuffled = (np.diff(order) < 0).any()
    return stacked(list(executor(_price_slice, slices)), rows_of(order, nights.horizon) if shuffled else None, release)


def _price_slice(piece: tuple[Model, pd.DataFrame]) -> pd.DataFrame:
    """Price one slice of nights with its model, and store the reasons as categories to save memory."""
    return price(*piece).astype(dict.fromkeys(_WORDS, "category"))


def recommend(tables: Tables, as_of: pd.Timestamp, config: PricingConfig, executor: Executor = in_turn) -> pd.DataFrame:
    """Calibrate, warm up the agent and price every night, from tables that have passed their checks."""
    learned = learn(tables, as_of, config, executor)
    return price_in_slices(warm_up(learned, config), learned.nights, executor)
