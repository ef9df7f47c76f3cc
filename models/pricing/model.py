"""Holds all that was learned as a `Model`, and proposes a price for any night from that night's live facts."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nightrate.models.agents.catalogue import AGENTS
from nightrate.models.agents.interface import Choice, PriceTrade, SaleCurve
from nightrate.models.calibration.day_signal import signals
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.curves import Curves
from nightrate.models.core.tables import no_text
from nightrate.models.demand.context import with_baseline, with_context, with_demand
from nightrate.models.demand.reasons import demand_reasons
from nightrate.models.legacy import agent as legacy
from nightrate.models.rules.stays import suggested_min_stays

NAMED_PREMIUM = 0.08  # in log price. A holiday or event with a smaller premium is not named.
# How a property was set up. What a model learned about it holds only while these stay the same.
BASIS = ("cluster_id", "currency", "has_feed", "has_snapshots", "own_anchor", "rooms", "base_price", "pin_base_price")


@dataclass(frozen=True)
class Model:
    """All that was learned. `theta` and `curves` have the same properties in the same order."""

    config: PricingConfig
    theta: pd.DataFrame
    posterior: pd.DataFrame
    curves: Curves | None  # None where the nights come with their conditions, as formats 1 and 2 stored them
    stored: Curves | None = None  # those conditions, by date, where such a version prices a later morning
    fallback: "Model | None" = None  # prices the properties and nights that this one knows nothing of

    def of(self, ids: pd.Series) -> "Model":
        """Return the model cut down to those of these properties that it knows."""
        theta, posterior = (rows[rows["property_id"].isin(ids)] for rows in (self.theta, self.posterior))
        curves, stored = (part and part.of(theta["property_id"]) for part in (self.curves, self.stored))
        return Model(self.config, theta, posterior, curves, stored, self.fallback and self.fallback.of(ids))


def propose(model: Model, nights: pd.DataFrame) -> pd.DataFrame:
    """Add to each night the factors of its price before rules, with the agent's forecast and reason.

    `nights` are rows of `nights_to_price` with a `boldness` and a `rule_factor`.
    """
    prop = pd.Index(model.theta["property_id"]).get_indexer(nights["property_id"])
    if model.fallback:
        known = prop >= 0
        if model.stored:
            known &= model.stored.by_night["market_rate"].covers(nights["night"].to_numpy())
        parts = ((replace(model, fallback=None), known), (model.fallback, ~known))
        return pd.concat([propose(part, nights[rows]) for part, rows in parts if rows.any()]).reindex(nights.index)

    fitted = {name: model.theta[name].to_numpy()[prop] for name in ("anchor", "alpha")}
    nights = _with_conditions(model, nights.assign(property=prop, **fitted))
    day_signals = signals(model.theta, nights)
    nights = nights.assign(
        day_signal=day_signals.product, **{f"signal_{n}": v for n, v in day_signals._asdict().items()}
    )
    anchor = nights["anchor"] * nights["level_factor"]
    # A change in a level that the host sets must reach every night, so it is not taken for a move of the model.
    baseline = nights["market_rate"] * nights["day_signal"] * nights["approved_anchor"].fillna(anchor)
    # To the agent a pinned level is like a rule: it changes what will sell, and not what guests would pay.
    rule_factor = nights["rule_factor"] * nights["level_factor"]
    choice = _choose(
        model, nights.assign(rule_factor=rule_factor, arm_in_force=np.log(nights["approved_price"] / baseline))
    )
    return nights.assign(
        **(choice.curve._asdict() if choice.curve else dict.fromkeys(SaleCurve._fields, np.nan)),
        **(choice.trade._asdict() if choice.trade else dict.fromkeys(PriceTrade._fields, np.nan)),
        anchor=anchor,
        arm=choice.arm,
        propensity=choice.propensity,
        expected_occupancy=choice.expected_occupancy,
        reason=no_text(nights.index) if choice.reason is None else choice.reason,
    )


def _with_conditions(model: Model, nights: pd.DataFrame) -> pd.DataFrame:
    """Add to each night the model's market rate, occupancy forecasts, event premium and any demand features."""
    curves, config = model.curves, model.config
    if curves is None:
        plain = {"level_factor": 1.0, "event_factor": 1.0, "event_name": no_text(nights.index)}
        plain |= dict.fromkeys(["approved_price", "approved_anchor"], np.nan)
        return nights.assign(**{name: value for name, value in plain.items() if name not in nights})
    prop, night = nights["property"].to_numpy(), nights["night"].to_numpy()
    if "calendar" in curves.by_night:
        rows = with_demand(curves, config.priors.demand, with_context(curves, model.theta, config.priors.rates, nights))
        rows = rows.assign(**demand_reasons(curves, rows), mean_stay=curves["mean_stay"][prop])
    else:
        rows = with_baseline(curves, config.priors.rates, nights)
    premium = curves.on("event_premium", prop, night) * (nights["beyond_feed"].to_numpy() & (model.stored is None))
    rows = rows.assign(
        **{name: curves[name][prop] for name in ("level_factor", "holds_level", "typical_rate")},
        event_factor=np.exp(premium),
        event_name=pd.Series(curves.on("event_name", prop, night), nights.index, "str").where(
            abs(premium) > NAMED_PREMIUM
        ),
    )
    if model.stored:
        rows = rows.assign(**{name: model.stored.on(name, prop, night) for name in model.stored.by_night})
        rows["market_rate"] = rows["feed_rate"].fillna(rows["market_rate"])
    return rows.assign(suggested_min_stay=suggested_min_stays(rows)) if config.suggest_min_stay else rows


def _choose(model: Model, nights: pd.DataFrame) -> Choice:
    """Let the model's agent choose each night's multiplier, with the legacy code for an old stored format."""
    if model.config.agent == "demand" and "agreement" not in model.posterior:
        return legacy.choose(model.posterior, nights, model.config.seed)
    return AGENTS[model.config.agent].choose(model.posterior, nights, model.config)
