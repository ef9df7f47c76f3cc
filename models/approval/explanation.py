"""Why a night has its price, from the numbers that were stored with it."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from babel.numbers import format_currency, get_currency_precision
from scipy.special import expit

from nightrate.models.demand.induction import expected_sales
from nightrate.models.pricing.rules.causes import MARKET_RATE, WORDS
from nightrate.models.pricing.rules.rounding import decimals_of, rounded

NEARBY = (0.8, 0.9, 1.1, 1.2)
FAIRLY_SURE = 0.7  # the demand model's trust; without known asking prices it stays near 0.4
_ANCHOR, _ROUNDING = "This property against the market", "Rounding"
_OTHER_SIGNALS = "Limit on the day's signals"


class PriceStep(NamedTuple):
    label: str
    amount: float
    total: float


class SaleChance(NamedTuple):
    price: float
    chance: float


@dataclass(frozen=True)
class PriceExplanation:
    """The steps are whole minor units, such as cents, and in those they add up to the price exactly."""

    property_id: str
    stay_date: date
    currency: str
    price: float  # the recommendation
    min_stay: int
    steps: list[PriceStep]
    sentence: str
    bound_by: str | None
    chances: list[SaleChance]  # that a free unit sells, if the price stays until the night
    sureness: str
    as_of: date
    override: float | None = None  # the host's own price, while it is in force


def money(amount: float, currency: str) -> str:
    return format_currency(amount, currency.upper(), locale="en")


def explanation_of(row: Mapping[str, Any], override: float | None = None) -> PriceExplanation:
    """`row` is one night of `pricing.price`, or the same from the database."""
    night = {name: value for name, value in row.items() if not pd.isna(value)}
    steps = _steps(night)
    return PriceExplanation(
        property_id=night["property_id"],
        stay_date=pd.Timestamp(night["stay_date"]).date(),
        currency=night["currency"],
        price=night["price"],
        min_stay=int(night.get("min_stay", 1)),
        steps=steps,
        sentence=_sentence(night, steps, override),
        bound_by=night.get("bound_by"),
        chances=_chances(night),
        sureness=_sureness(night),
        as_of=pd.Timestamp(night["as_of"]).date(),
        override=override,
    )


def _factors(night: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    yield _ANCHOR, night["anchor"]
    signals = {name: night[f"signal_{name}"] for name in WORDS if f"signal_{name}" in night}
    yield from ((WORDS[name][int(factor > 1)], factor) for name, factor in signals.items())
    yield _OTHER_SIGNALS if signals else "The day's signals", night["day_signal"] / np.prod([*signals.values()])
    yield "Model's adjustment for demand", night["arm"]
    yield from ((label, 1 + percent / 100) for label, percent in json.loads(night.get("adjustments", "[]")))


def _steps(night: Mapping[str, Any]) -> list[PriceStep]:
    """Running totals are rounded and the amounts are their differences, so no cent is lost."""
    totals = [(MARKET_RATE, night["market_rate"])]
    for label, factor in _factors(night):
        totals.append((label, totals[-1][1] * factor))
    if "limited_price" in night:
        totals.append((night["bound_by"], night["limited_price"]))
    totals.append((_ROUNDING, night["price"]))
    per_unit, before, steps = 10 ** get_currency_precision(night["currency"].upper()), 0, []
    for label, total in totals:
        minor = round(float(total) * per_unit)
        if minor != before or label in (MARKET_RATE, night.get("bound_by")):
            steps.append(PriceStep(label, (minor - before) / per_unit, minor / per_unit))
        before = minor
    return steps


def _sentence(night: Mapping[str, Any], steps: list[PriceStep], override: float | None) -> str:
    currency = night["currency"]
    movers = [step for step in steps[1:] if step.label not in (_ROUNDING, _OTHER_SIGNALS, night.get("bound_by"))]
    parts = [
        f"{money(abs(step.amount), currency)} {'more' if step.amount > 0 else 'less'} for {_in_a_sentence(step.label)}"
        for step in sorted(movers, key=lambda step: -abs(step.amount))[:2]
    ]
    mainly = f", with {'mainly ' * (len(movers) > len(parts))}{' and '.join(parts)}" if parts else ""
    held = f", and is held by the {_lower(night['bound_by'])}" if "bound_by" in night else ""
    own = f"Your override of {money(override, currency)} is in force; the" if override else "The"
    return (
        f"{own} recommended {money(night['price'], currency)} starts from a market rate of "
        f"{money(steps[0].total, currency)}{mainly}{held}."
    )


def _in_a_sentence(label: str) -> str:
    phrases = {
        _ANCHOR: "this property's usual level",
        "Quiet market": "a quiet market",
        "Busy market": "a busy market",
        "Gap night": "a gap between stays",
        "Last minute": "the last minute",
        "Model's adjustment for demand": "the demand that the model expects",
    }
    _, named, name = label.partition(": ")
    return f"your rule “{name}”" if named else phrases.get(label, _lower(label))


def _lower(label: str) -> str:
    return label[0].lower() + label[1:]


def _chances(night: Mapping[str, Any]) -> list[SaleChance]:
    if "guests" not in night:
        return []
    nearby = rounded(night["price"] * np.array(NEARBY), np.full(len(NEARBY), decimals_of(night["currency"])))
    prices, units = np.unique([*nearby[nearby > 0], night["price"]]), max(night["units_left"], 1)
    buyers = night["guests"] * expit(np.log(night["halfway_price"] / prices) / night["price_scale"])
    chances = expected_sales(buyers, np.full(len(prices), units)) / units
    return [SaleChance(*pair) for pair in zip(prices.tolist(), chances.tolist(), strict=True)]


def _sureness(night: Mapping[str, Any]) -> str:
    if night.get("beyond_feed"):
        return "Less certain: no market data covers this night, so its market rate follows the seasonal pattern."
    if "trust" not in night:
        return "Not measured: this agent has no model of demand."
    if night["trust"] >= FAIRLY_SURE:
        return "Fairly sure: the market's rate is known, and bookings show how guests answer to price."
    return "Less certain: few bookings with known asking prices, so the price stays near your own habit."
