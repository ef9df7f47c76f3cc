"""Holding a property's mean price at its base price: always if it is pinned, and nearly so until its first booking."""

from typing import Any

import numpy as np

from nightrate.models.agents.catalogue import AGENTS
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.grouped import group_mean
from nightrate.models.pricing.day_signal import signals
from nightrate.models.pricing.nights import nights_to_price

COMING_YEAR = 365
NEAR = 0.04  # in log price: how far the agent may move a new property's mean


def level_factors(calibration: Calibration, evidence: Any, config: PricingConfig) -> np.ndarray:
    """Per property, a factor on its anchor. It looks at the whole year, so that a shorter batch has the same prices."""
    portfolio, theta, agent = calibration.log.portfolio, calibration.theta, AGENTS[config.agent]
    base_price, factors = portfolio.column("base_price"), np.ones(len(portfolio))
    pinned = (portfolio.column("pin_base_price") == 1) & (base_price > 0)
    new = (theta["booked_nights"].to_numpy() == 0) & (base_price > 0) & (config.agent == "demand")
    if not (props := np.flatnonzero(pinned | new)).size:
        return factors
    nights = nights_to_price(calibration, COMING_YEAR, only=props, with_demand=config.agent == "demand")
    prop = nights["property"].to_numpy()
    nights = nights.assign(anchor=theta["anchor"].to_numpy()[prop], day_signal=signals(theta, nights).product)
    arm = agent.choose(agent.pool([evidence], config), nights.assign(rule_factor=1.0), config).arm
    baseline = (nights["market_rate"] * nights["anchor"] * nights["day_signal"]).to_numpy()
    mean_price, mean_baseline = (group_mean(prop, prices, len(portfolio)) for prices in (baseline * arm, baseline))
    moved = np.log(mean_price / mean_baseline)
    return np.select([pinned, new], [base_price / mean_price, np.exp(np.clip(moved, -NEAR, NEAR) - moved)], factors)
