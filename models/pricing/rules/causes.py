"""The main driver of each night's price, in a few words."""

import numpy as np
import pandas as pd

from nightrate.models.pricing.day_signal import Signals
from nightrate.models.pricing.rules.applying import texts
from nightrate.models.pricing.rules.coverage import Coverage

NOTABLE = 0.03  # in log price. With no larger factor, the price simply follows the market.
MARKET_RATE = "Market rate"
# For a factor below 1, and for one above.
WORDS = {
    "occupancy": ("Quiet market", "Busy market"),
    "gap": ("Gap night", "Gap night"),
    "urgency": ("Last minute", "Last minute"),
    "inventory": ("Filling slowly", "Filling fast"),
    "arm": ("Lower price earns more", "Higher price earns more"),
}


def causes(coverage: Coverage, signals: Signals, arm: np.ndarray, index: pd.Index) -> pd.Series:
    """The factor furthest from 1."""
    choices: list[str | None] = [*(rule.label for rule in coverage.rules), MARKET_RATE]
    code, largest = np.full(len(arm), len(coverage.rules)), np.full(len(arm), NOTABLE)

    def weigh(factor: np.ndarray, codes: np.ndarray) -> None:
        size = np.abs(np.log(factor))
        np.copyto(code, codes, where=size > largest)
        np.fmax(largest, size, out=largest)

    for name, factor in {**signals._asdict(), "arm": arm}.items():
        weigh(factor, len(choices) + (factor > 1))
        choices += WORDS[name]
    for winner in coverage.adjustments():
        weigh(1 + coverage.value("percent", winner) / 100, winner)
    return texts(choices, code, index)
