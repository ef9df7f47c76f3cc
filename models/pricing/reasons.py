"""Naming the real reason for a price, in place of the factor that carries it."""

from itertools import chain

import numpy as np
import pandas as pd

from nightrate.models.agents.interface import Choice
from nightrate.models.core.tables import no_text
from nightrate.models.pricing.rules.causes import MARKET_RATE, WORDS

# Where no other host's prices are known, the rate and the occupancy are the host's own.
WITHOUT_MARKET = {
    MARKET_RATE: "Usual rate",
    "Quiet market": "Fewer bookings than usual",
    "Busy market": "More bookings than usual",
}


def named_reasons(nights: pd.DataFrame, cause: pd.Series, choice: Choice) -> dict[str, pd.Series]:
    """`cause`, `demand_reason` and `demand_factor`."""
    nothing = no_text(nights.index)
    if "event_name" not in nights:  # a model of format 1
        return {"cause": cause, "demand_reason": nothing, "demand_factor": pd.Series(np.nan, nights.index)}
    event, reason = nights["event_name"], nothing if choice.reason is None else choice.reason.where(choice.arm != 1)
    leads = event.notna() & (np.abs(np.log(nights["event_factor"])) > np.abs(np.log(choice.arm)))
    cause = cause.mask(leads & cause.isin([MARKET_RATE, *chain(*WORDS.values())]), event)  # but a rule stays
    cause = cause.mask(cause.isin(WORDS["arm"]) & reason.notna(), reason)
    for words, instead in WITHOUT_MARKET.items():
        cause = cause.mask(nights["beyond_feed"] & (cause == words), instead)
    return {
        "cause": cause,
        "demand_reason": event.where(leads, reason),
        "demand_factor": nights["event_factor"].where(leads),
    }
