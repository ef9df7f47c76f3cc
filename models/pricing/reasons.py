"""Names the main reason for each night's price, in a few words."""

from itertools import chain

import numpy as np
import pandas as pd

from nightrate.models.agents.demand import BACKING_DOWN
from nightrate.models.rules.applying import text_column
from nightrate.models.rules.coverage import Coverage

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
# Where no other host's prices are known, the rate and the occupancy are the host's own.
WITHOUT_MARKET = {
    MARKET_RATE: "Usual rate",
    "Quiet market": "Quiet night expected",
    "Busy market": "Busy night expected",
}


def causes(coverage: Coverage, nights: pd.DataFrame) -> pd.Series:
    """Label each night with the factor that moves its price most, such as occupancy, a gap or a host's rule."""
    choices: list[str | None] = [*(rule.label for rule in coverage.rules), MARKET_RATE]
    code, largest = np.full(len(nights), len(coverage.rules)), np.full(len(nights), NOTABLE)

    def weigh(factor: np.ndarray, codes: np.ndarray) -> None:
        """Make `codes` the cause of each night on which this price factor is the furthest from 1 so far."""
        size = np.abs(np.log(factor))
        np.copyto(code, codes, where=size > largest)
        np.fmax(largest, size, out=largest)

    for name in WORDS:
        factor = nights[name if name == "arm" else f"signal_{name}"].to_numpy()
        weigh(factor, len(choices) + (factor > 1))
        choices += WORDS[name]
    for winner in coverage.adjustments():
        weigh(1 + coverage.value("percent", winner) / 100, winner)
    return text_column(choices, code, nights.index)


def named_reasons(nights: pd.DataFrame, cause: pd.Series) -> dict[str, pd.Series]:
    """Replace the generic label for each night's price, `cause`, with an event's name or a reason about demand.

    It returns the columns `cause`, `demand_reason`, and `demand_factor`, the event's price factor where that leads.
    """
    event, reason = nights["event_name"], nights["reason"]
    leads = event.notna() & (np.abs(np.log(nights["event_factor"])) > np.abs(np.log(nights["arm"])))
    cause = cause.mask(leads & cause.isin([MARKET_RATE, *chain(*WORDS.values())]), event)  # but a rule stays
    cause = cause.mask(cause.isin(WORDS["arm"]) & reason.notna(), reason)
    cause = cause.mask(reason == BACKING_DOWN, reason)  # it explains the change, though the arm is 1
    for words, instead in WITHOUT_MARKET.items():
        cause = cause.mask(nights["beyond_feed"] & (cause == words), instead)
    return {
        "cause": cause,
        "demand_reason": event.where(leads, reason),
        "demand_factor": nights["event_factor"].where(leads),
    }
