"""Explain why a night has its price, from the numbers that were stored with it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from babel.numbers import format_currency, get_currency_precision
from scipy.special import expit

from nightrate.models.agents.interface import PriceTrade
from nightrate.models.demand.induction import expected_sales
from nightrate.models.pricing.reasons import MARKET_RATE, WITHOUT_MARKET, WORDS
from nightrate.models.rules.rounding import decimals_of, rounded
from nightrate.models.trust.summary import describe_limit

NEARBY = (0.8, 0.9, 1.1, 1.2)
FAIRLY_SURE = 0.7  # the demand model's trust, which stays below 0.5 until its own prices have been tried
_ANCHOR, _OWN_ANCHOR, _ROUNDING = "This property against the market", "This property's own level", "Rounding"
_ARM = "Model's adjustment for demand"
_OTHER_SIGNALS = "Limit on the day's signals"
_RESPONSE = {
    False: "Less certain: how your guests answer to price is still mostly an assumption.",
    True: "Fairly sure: bookings show how your guests answer to price, near the prices that were tried.",
}


class PriceStep(NamedTuple):
    label: str
    amount: float
    total: float


class SaleChance(NamedTuple):
    price: float
    chance: float


@dataclass(frozen=True)
class PriceExplanation:
    """One night's price in steps. They are whole minor units, such as cents, and add up to the price exactly."""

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
    # By price: a free unit's expected revenue less costs, by the model that chose. Older rows have none.
    revenues: dict[float, float] = field(default_factory=dict)


def money(amount: float, currency: str) -> str:
    """Format an amount with its currency's symbol, such as "€1,250.00"."""
    return format_currency(amount, currency.upper(), locale="en")


def explanation_of(row: Mapping[str, Any], override: float | None = None) -> PriceExplanation:
    """Explain one night's price from its stored row: the steps to it, a sentence and the chances of a sale."""
    night = {name: value for name, value in row.items() if not pd.isna(value)}
    steps, chances = _steps(night), _chances(night)
    return PriceExplanation(
        property_id=night["property_id"],
        stay_date=pd.Timestamp(night["stay_date"]).date(),
        currency=night["currency"],
        price=night["price"],
        min_stay=int(night.get("min_stay", 1)),
        steps=steps,
        sentence=_sentence(night, steps, override),
        bound_by=night.get("bound_by"),
        chances=chances,
        sureness=_sureness(night),
        as_of=pd.Timestamp(night["as_of"]).date(),
        override=override,
        revenues=_revenues(night, [price for price, _ in chances]),
    )


def _steps(night: Mapping[str, Any]) -> list[PriceStep]:
    """Break a night's price into labelled amounts. They are differences of rounded totals, so no cent is lost."""
    words = WITHOUT_MARKET if night.get("beyond_feed") else {}  # labels that name no market, where none is known
    reason, start = night.get("demand_reason"), words.get(MARKET_RATE, MARKET_RATE)
    factors = [(_OWN_ANCHOR if night.get("beyond_feed") else _ANCHOR, night["anchor"])]
    if is_event := "demand_factor" in night:
        factors.append((night["demand_reason"], night["demand_factor"]))
    signals = {name: night[f"signal_{name}"] for name in WORDS if f"signal_{name}" in night}
    for name, factor in signals.items():
        label = WORDS[name][int(factor > 1)]
        factors.append((words.get(label, label), factor))
    rest = night["day_signal"] / np.prod([*signals.values()])
    factors.append((_OTHER_SIGNALS if signals else "The day's signals", rest))
    factors.append((reason if reason and not is_event else _ARM, night["arm"]))
    factors += [(label, 1 + percent / 100) for label, percent in json.loads(night.get("adjustments", "[]"))]

    totals = [(start, night["market_rate"] / night.get("demand_factor", 1))]
    for label, factor in factors:
        totals.append((label, totals[-1][1] * factor))
    if "limited_price" in night:
        totals.append((night["bound_by"], night["limited_price"]))
    totals.append((_ROUNDING, night["price"]))
    per_unit, before, steps = 10 ** get_currency_precision(night["currency"].upper()), 0, []
    for label, total in totals:
        minor = round(float(total) * per_unit)
        if minor != before or label in (start, night.get("bound_by")):
            steps.append(PriceStep(label, (minor - before) / per_unit, minor / per_unit))
        before = minor
    return steps


def _sentence(night: Mapping[str, Any], steps: list[PriceStep], override: float | None) -> str:
    """Explain a night's price in one sentence: its starting rate, its two largest steps and any bound."""
    currency = night["currency"]
    bound = next((step for step in steps if step.label == night.get("bound_by")), None)
    movers = [step for step in steps[1:] if step.label not in (_ROUNDING, _OTHER_SIGNALS) and step is not bound]

    def change(step: PriceStep) -> str:
        return f"{money(abs(step.amount), currency)} {'more' if step.amount > 0 else 'less'}"

    largest = sorted(movers, key=lambda step: -abs(step.amount))[:2]
    parts = [f"{change(step)} {_in_a_sentence(step.label, night)}" for step in largest]
    mainly = f", with {'mainly ' * (len(movers) > len(parts))}{' and '.join(parts)}" if parts else ""
    held = f", and is held by the {_lower_first_letter(bound.label)}" if bound else ""
    held += f", which makes it {change(bound)}" if bound and bound.amount else ""
    own = f"Your override of {money(override, currency)} is in force; the" if override else "The"
    return (
        f"{own} recommended {money(night['price'], currency)} starts from a {_lower_first_letter(steps[0].label)} of "
        f"{money(steps[0].total, currency)}{mainly}{held}."
    )


def _in_a_sentence(label: str, night: Mapping[str, Any]) -> str:
    """Turn a price step's label into a phrase, such as "for a busy market"."""
    phrases = {
        _ANCHOR: "this property's usual level",
        _OWN_ANCHOR: "this property's usual level",
        "Quiet market": "a quiet market",
        "Busy market": "a busy market",
        "Quiet night expected": "a night that looks quiet",
        "Busy night expected": "a night that looks busy",
        "Gap night": "a gap between stays",
        "Last minute": "the last minute",
        _ARM: "the demand that the model expects",
    }
    if label == night.get("demand_reason"):
        return f"({label})"  # a holiday's name or a weekday keeps its capital
    _, named, name = label.partition(": ")
    return f"for your rule “{name}”" if named else f"for {phrases.get(label, _lower_first_letter(label))}"


def _lower_first_letter(label: str) -> str:
    return label[0].lower() + label[1:]


def _chances(night: Mapping[str, Any]) -> list[SaleChance]:
    """Return the chance that a free unit sells at the night's price and at nearby ones, if demand was modelled."""
    if "guests" not in night:
        return []
    nearby = rounded(night["price"] * np.array(NEARBY), np.full(len(NEARBY), decimals_of(night["currency"])))
    prices, units = np.unique([*nearby[nearby > 0], night["price"]]), max(night["units_left"], 1)
    buyers = night["guests"] * expit(np.log(night["halfway_price"] / prices) / night["price_scale"])
    chances = expected_sales(buyers, np.full(len(prices), units)) / units
    return [SaleChance(*pair) for pair in zip(prices.tolist(), chances.tolist(), strict=True)]


def _revenues(night: Mapping[str, Any], prices: list[float]) -> dict[float, float]:
    """Map each price to a free unit's expected revenue less costs on this night, if demand was modelled."""
    if "guests_now" not in night:
        return {}
    trade, units = PriceTrade._make(night.get(name, np.nan) for name in PriceTrade._fields), max(night["units_left"], 1)
    revenues = trade.revenue(np.array(prices), night["price_scale"], np.array(units))
    return dict(zip(prices, revenues.tolist(), strict=True))


def _sureness(night: Mapping[str, Any]) -> str:
    """Say in words how certain a night's price is, and how far from the host's usual price it may move."""
    alone = " It rests on your own bookings, since no market data covers this night." * bool(night.get("beyond_feed"))
    if "trust" not in night:
        return f"Not measured: this agent has no model of demand.{alone}"
    if "largest_move" in night:
        words = describe_limit(night["largest_move"], night.get("bookings_to_go"))
        beyond = " A night that has shown more demand may rise further." * bool(night["largest_move"])
        return f"{_RESPONSE[night['trust'] >= FAIRLY_SURE]} So Nightrate stays {words}.{beyond}{alone}"
    if night["trust"] >= FAIRLY_SURE:
        known = "" if alone else "the market's rate is known, and "
        return f"Fairly sure: {known}bookings show how guests answer to price.{alone}"
    if "demand_reason" not in night and not alone:  # priced by a model of format 1
        return "Less certain: few bookings with known asking prices, so the price stays near your own habit."
    return f"Less certain: few bookings have yet shown how guests answer to a change of price.{alone}"
