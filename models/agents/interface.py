"""Defines what every agent does, and draws random numbers that stay the same from one morning to the next."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd
from scipy.special import expit

from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import week_number
from nightrate.models.demand.induction import expected_sales

Evidence = TypeVar("Evidence")


class SaleCurve(NamedTuple):
    """How many guests would still book each night, at any price that stays until then."""

    guests: np.ndarray  # expected to ask
    halfway_price: np.ndarray  # half of them would pay it
    price_scale: np.ndarray  # in log price
    trust: np.ndarray


class PriceTrade(NamedTuple):
    """What the demand agent weighed in choosing each price, and the limit that held it. Amounts are in money."""

    guests_now: np.ndarray  # expected to ask before the price is next looked at
    halfway_now: np.ndarray  # half of them would pay it
    unsold_worth: np.ndarray  # what a unit will bring at later prices, if it does not sell now
    unit_cost: np.ndarray  # of a sold night, with the longer stays that it turns away
    largest_move: np.ndarray  # from the host's usual price, as a share of it, on an ordinary night
    bookings_to_go: np.ndarray  # until that limit widens, or NaN

    def revenue(self, price: np.ndarray, scale: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Return a free unit's expected revenue less costs, if a guest sees it at `price` and it is repriced later.

        On most days no guest looks at a far night, so without that condition every price would show the same.
        """
        guests = np.maximum(self.guests_now, 1e-6)
        buyers = guests * expit(np.log(self.halfway_now / price) / scale)
        chance = expected_sales(buyers, units) / expected_sales(guests, units)
        return chance * (price - self.unit_cost) + (1 - chance) * self.unsold_worth


class Choice(NamedTuple):
    """An agent's multiplier for each night, with its forecast and what explains it."""

    arm: np.ndarray
    propensity: np.ndarray  # the chance with which that arm was drawn
    expected_occupancy: np.ndarray
    curve: SaleCurve | None = None
    reason: pd.Series | None = None  # for the arm, in a few words
    trade: PriceTrade | None = None


class Agent(Protocol[Evidence]):
    """An algorithm that learns from the log in chunks, and chooses a multiplier of the baseline price."""

    def evidence(self, calibration: Calibration, config: PricingConfig) -> Evidence:
        """Summarise the bookings of one chunk of properties, in a size that does not grow with their history."""

    def pool(self, evidence: Sequence[Evidence], config: PricingConfig) -> pd.DataFrame:
        """Combine all chunks into the posterior: a table sorted by `property_id`, which the registry stores."""

    def choose(self, posterior: pd.DataFrame, nights: pd.DataFrame, config: PricingConfig) -> Choice:
        """Choose each night's price multiplier. `nights` come with `anchor`, `day_signal` and `rule_factor`."""


def sticky_uniform(nights: pd.DataFrame, seed: int, purpose: str, by: str = "property_id") -> np.ndarray:
    """Return a number in (0, 1) per night that depends only on the seed, the purpose, column `by` and the week."""
    prop, ids = pd.factorize(nights[by])
    digests = b"".join(hashlib.blake2b(f"{seed}/{purpose}/{id_}".encode(), digest_size=8).digest() for id_ in ids)
    week = week_number(nights["night"].to_numpy()).astype(np.uint64)
    # SplitMix64 turns a counter into well-mixed bits, for whole arrays at once.
    bits = np.frombuffer(digests, dtype="<u8")[prop] + week * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    return (((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2**52
