"""Name the main driver of each night's price, in a few words."""

import numpy as np
import pandas as pd

from nightrate.models.pricing.rules.applying import texts
from nightrate.models.pricing.rules.coverage import Coverage

NOTABLE = 0.03  # in log price. With no larger factor, the price simply follows the market.
MARKET_RATE = "Market rate"
# For a factor below 1, and for one above.
WORDS = {
    "occupancy": ("Quiet market", "Busy market"),
    "gap": ("Gap night", "Gap night"),
    "urgency": ("Last minute", "Last minute"),
    "inventory": ("Many rooms likely to stay free", "Few rooms likely to stay free"),
    "arm": ("Trying a lower price", "Trying a higher price"),
}


def causes(coverage: Coverage, nights: pd.DataFrame) -> pd.Series:
    """Name each night's factor that lies furthest from 1: a day signal, the arm or a rule's adjustment."""
    choices: list[str | None] = [*(rule.label for rule in coverage.rules), MARKET_RATE]
    code, largest = np.full(len(nights), len(coverage.rules)), np.full(len(nights), NOTABLE)

    def weigh(factor: np.ndarray, codes: np.ndarray) -> None:
        size = np.abs(np.log(factor))
        np.copyto(code, codes, where=size > largest)
        np.fmax(largest, size, out=largest)

    for name in WORDS:
        factor = nights[name if name == "arm" else f"signal_{name}"].to_numpy()
        weigh(factor, len(choices) + (factor > 1))
        choices += WORDS[name]
    for winner in coverage.adjustments():
        weigh(1 + coverage.value("percent", winner) / 100, winner)
    return texts(choices, code, nights.index)
