"""Holds a property's mean price at its base price: always if it is pinned, and nearly so until guests have paid."""

from typing import Any

import numpy as np

from nightrate.models.agents.catalogue import AGENTS
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.curves import Curves
from nightrate.models.core.grouped import group_mean
from nightrate.models.pricing.model import Model, propose
from nightrate.models.pricing.nights import nights_to_price

COMING_YEAR = 365
NEAR = 0.02  # in log price: how far a new property's mean may lie from its expected level
SETTLED_STAYS = 8  # paid stays after which a new property's level is the model's own


def with_levels(calibration: Calibration, curves: Curves, evidence: Any, config: PricingConfig) -> Curves:
    """Add to `curves` a `level_factor` that holds a pinned or new property's mean price at or near its base price.

    `holds_level` flags those properties. The factor multiplies the anchor, and is worked out over the whole year, so
    that a shorter batch has the same prices.
    """
    portfolio, theta, sold = calibration.log.portfolio, calibration.theta, calibration.sold
    base_price, size = portfolio.column("base_price"), len(portfolio)
    pinned = (portfolio.column("pin_base_price") == 1) & (base_price > 0)
    stays = np.bincount(sold.drop_duplicates("stay")["property"], minlength=size)
    newness = np.clip(1 - stays / SETTLED_STAYS, 0, 1) * (base_price > 0) * (config.agent == "demand")
    curves |= Curves(curves.ids, {"level_factor": np.ones(size), "holds_level": pinned | (newness > 0)})
    if not (props := np.flatnonzero(curves["holds_level"])).size:
        return curves
    nights = nights_to_price(calibration, COMING_YEAR, only=props)
    nights = nights.assign(boldness=config.boldness, rule_factor=1.0, approved_price=np.nan)
    nights = propose(Model(config, theta, AGENTS[config.agent].pool([evidence], config), curves), nights)
    price = nights[["market_rate", "anchor", "day_signal", "arm"]].prod(axis=1).to_numpy()
    mean_price = group_mean(nights["property"].to_numpy(), price, size)
    moved = np.log(mean_price / curves["typical_rate"] / theta["anchor"].to_numpy())
    factors = np.where(pinned, base_price / mean_price, np.exp(newness * (np.clip(moved, -NEAR, NEAR) - moved)))
    return curves | Curves(curves.ids, {"level_factor": np.nan_to_num(factors, nan=1)})
