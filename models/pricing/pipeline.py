"""The one pricing path: price = market_rate × anchor × day_signal × arm, then the host's rules and bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nightrate.models.agents.catalogue import AGENTS
from nightrate.models.agents.interface import SaleCurve
from nightrate.models.calibration.fit import Calibration, calibrate
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_dates
from nightrate.models.core.stacking import stacked
from nightrate.models.core.tables import PRICE_COLUMNS, WORKING_COLUMNS, Tables
from nightrate.models.history.log import Log
from nightrate.models.pricing import packed_nights
from nightrate.models.pricing.chunks import Executor, in_turn
from nightrate.models.pricing.day_signal import signals
from nightrate.models.pricing.learning import Learned, learn
from nightrate.models.pricing.live_trial import trial_groups, with_baseline
from nightrate.models.pricing.nights import nights_to_price as nights_to_price
from nightrate.models.pricing.packed_nights import PackedNights, rows_of
from nightrate.models.pricing.reasons import named_reasons
from nightrate.models.pricing.rules.above import priced_together
from nightrate.models.pricing.rules.applying import boldness, frame, ruled
from nightrate.models.pricing.rules.causes import causes
from nightrate.models.pricing.rules.coverage import Coverage

_WORDS = ("cause", "demand_reason")  # a few phrases, which as text would be a fifth of a batch's memory


@dataclass(frozen=True)
class Model:
    """What was learned. With a table of nights, it is all that pricing needs."""

    config: PricingConfig
    theta: pd.DataFrame
    posterior: pd.DataFrame

    def of(self, ids: pd.Series) -> "Model":
        theta, posterior = (rows[rows["property_id"].isin(ids)] for rows in (self.theta, self.posterior))
        return Model(self.config, theta, posterior)


def calibrate_tables(tables: Tables, as_of: pd.Timestamp, config: PricingConfig) -> Calibration:
    """In one piece, however large the portfolio."""
    return calibrate(Log.from_tables(tables, as_of, config.horizon, config), config)


def fit_model(calibration: Calibration, config: PricingConfig) -> Model:
    """The warm-up of one calibration, in one piece."""
    agent = AGENTS[config.agent]
    return Model(config, calibration.theta, agent.pool([agent.evidence(calibration, config)], config))


def warm_up(learned: Learned, config: PricingConfig) -> Model:
    """The agent's posterior, from every chunk's evidence."""
    return Model(config, learned.theta, AGENTS[config.agent].pool(learned.evidence, config))


def price(model: Model, nights: pd.DataFrame) -> pd.DataFrame:
    """PRICE_COLUMNS, then WORKING_COLUMNS, then what only publishing needs."""
    prop = pd.Index(model.theta["property_id"]).get_indexer(nights["property_id"])
    nights = nights.assign(property=prop, anchor=model.theta["anchor"].to_numpy()[prop])
    day_signals, coverage = signals(model.theta, nights), Coverage(model.config.rules, nights)
    limits = frame(coverage, nights)
    nights["day_signal"] = day_signals.product
    nights["boldness"] = boldness(coverage, model.config.boldness, nights.index)
    # To the agent a pinned level is like a rule: it changes what will sell, and not what guests would pay.
    level = np.asarray(nights.get("level_factor", 1.0))
    within_rules = nights.assign(rule_factor=limits.factor * level, min_price=limits.floor, max_price=limits.ceiling)
    choice = AGENTS[model.config.agent].choose(model.posterior, within_rules, model.config)
    nights["anchor"] *= level
    nights["trial_group"] = trial_groups(nights, model.config)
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
    cause = causes(coverage, day_signals, choice.arm, nights.index)
    priced = priced.assign(**named_reasons(nights, cause, choice))
    priced["cause"] = priced["bound_by"].fillna(priced["cause"])
    return priced[list(dict.fromkeys([*PRICE_COLUMNS, *WORKING_COLUMNS, *outcome]))]


def price_in_slices(
    model: Model, nights: PackedNights, executor: Executor = in_turn, release: Callable[[], None] = lambda: None
) -> pd.DataFrame:
    """The same as `price`, in less memory: the reasons are categories. The order is that of the ids."""
    ids = nights.ids
    parts = priced_together(model.config.rules, ids, max(packed_nights.SLICE_NIGHTS // nights.horizon, 1))
    slices = ((model.of(ids.iloc[part]), nights.take(part)) for part in parts)
    order = ids.take(np.concatenate(parts)).argsort().to_numpy()
    shuffled = (np.diff(order) < 0).any()
    return stacked(list(executor(_price_slice, slices)), rows_of(order, nights.horizon) if shuffled else None, release)


def _price_slice(piece: tuple[Model, pd.DataFrame]) -> pd.DataFrame:
    return price(*piece).astype(dict.fromkeys(_WORDS, "category"))


def recommend(tables: Tables, as_of: pd.Timestamp, config: PricingConfig, executor: Executor = in_turn) -> pd.DataFrame:
    """The whole path, on tables that have passed their checks."""
    learned = learn(tables, as_of, config, executor)
    return price_in_slices(warm_up(learned, config), learned.nights, executor)
