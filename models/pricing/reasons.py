"""Naming the real reason for a price, in place of the factor that carries it."""

from itertools import chain

import numpy as np
import pandas as pd

from nightrate.models.agents.demand import BACKING_DOWN
from nightrate.models.pricing.rules.causes import MARKET_RATE, WORDS

# Where no other host's prices are known, the rate and the occupancy are the host's own.
WITHOUT_MARKET = {
    MARKET_RATE: "Usual rate",
    "Quiet market": "Quiet night expected",
    "Busy market": "Busy night expected",
}


def named_reasons(nights: pd.DataFrame, cause: pd.Series) -> dict[str, pd.Series]:
    """Return the columns `cause`, `demand_reason` and `demand_factor`, from the factor that `cause` names."""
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
