"""Reports forecasts that miss held-out bookings on one side: overall, at one date, or for one property."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.findings import Effect, Finding
from nightrate.models.evaluation.uncertainty import clustered_mean

LARGE_PRICE_BIAS = 0.15  # in log price
LARGE_SALE_BIAS = 0.2  # in the chance of a sale
LARGEST_MISS = 0.7  # a stay at half or double the baseline is a deal, and must not decide alone
FALSE_ALARMS = 0.01  # the chance that noise alone marks some date, or some property
FEWEST_GROUPS = 4
_NAMED = 3


class _Biased(NamedTuple):
    places: str  # the first few, such as "8% above the rate paid for flat-12"
    properties: int


def bias_findings(sales: pd.DataFrame, open_nights: pd.DataFrame) -> list[Finding]:
    """Return findings for a large bias in price or in the chance of a sale, beyond what noise explains.

    For a price, the baseline and the agent must both miss. An agent departs from the host's rates on purpose, and once
    its prices are in force, the rates paid depart from the baseline.
    A day's bookings count as one observation, and so do a week's nights.
    """
    paid = sales.assign(miss=sales["baseline"], also=sales["asked"], group=sales["booked"])
    excess = open_nights["chance"] - open_nights["sold"]
    nights = open_nights.assign(miss=excess, also=excess, group=open_nights["week"])
    findings = []
    if biased := _biased(paid, "median", LARGE_PRICE_BIAS, LARGEST_MISS, against_paid):
        message = (
            f"The baseline price has a large bias on bookings that it had not seen: {biased.places}. "
            "Compare those prices with recent bookings before you approve them. "
            "Look for changed fees, contract rates or a wrong amount in the export."
        )
        findings.append(bias_finding(message, "price", biased.properties))
    if biased := _biased(nights, "mean", LARGE_SALE_BIAS, 1, _in_points):
        message = (
            f"The chance of a sale has a large bias on nights that it had not seen: {biased.places}. "
            "Check that the export has every channel's bookings, and that closed nights are marked as blocked."
        )
        findings.append(bias_finding(message, "chance of a sale", biased.properties))
    return findings


def bias_finding(message: str, subject: str, properties: int) -> Finding:
    """Wrap `message` as a warning that prices or sale forecasts are biased on held-out bookings.

    It counts the `properties`, so that the alert repeats only when more are affected.
    """
    return Finding("held_out_bias", Effect.NOTED, message, rows=properties, subject=subject)


def against_paid(bias: float) -> str:
    """Word a log price bias, such as "8% above the rate paid"."""
    return f"{abs(np.expm1(bias)):.0%} {'above' if bias > 0 else 'below'} the rate paid"


def _in_points(bias: float) -> str:
    """Word a bias in the chance of a sale, such as "25 points too high"."""
    return f"{100 * abs(bias):.0f} points too {'high' if bias > 0 else 'low'}"


def _biased(rows: pd.DataFrame, centre: str, large: float, cap: float, words: Callable[[float], str]) -> _Biased | None:
    """Find where forecasts miss on one side by `large` or more, beyond noise: overall, by date or by property."""
    rows = rows[np.isfinite(rows["miss"])].assign(whole=0)
    found, properties = [], set()
    for key, place in (("whole", "overall"), ("as_of", "as of {:%Y-%m-%d}"), ("property_id", "for {}")):
        parts = rows.groupby(key)
        bias = parts["miss"].agg(centre)
        if key != "whole" and len(bias) < 2:
            continue
        for name, value in bias[(bias.abs() >= large) & (np.sign(bias) * parts["also"].agg(centre) >= large)].items():
            part = parts.get_group(name)
            misses, groups = part["miss"].clip(-cap, cap).to_numpy(), part["group"].to_numpy()
            _, low, high = clustered_mean(misses, groups, 1 - FALSE_ALARMS / len(bias), FEWEST_GROUPS)
            if low > 0 if value > 0 else high < 0:
                found.append((key != "whole", -abs(value), f"{words(value)} {place.format(name)}"))
                properties.update(part["property_id"])
    named = [text for *_, text in sorted(found, key=lambda one: one[:2])[:_NAMED]]  # overall first, then the largest
    more = f"; and {len(found) - _NAMED:,} more" if len(found) > _NAMED else ""
    return _Biased("; ".join(named) + more, len(properties)) if found else None
