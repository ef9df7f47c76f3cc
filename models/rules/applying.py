"""Turn the model's price into the published one: adjustments, the daily move, bounds, then rounding."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.rule import Boldness
from nightrate.models.rules.above import Pairs, pairs_of
from nightrate.models.rules.coverage import NO_RULE, Coverage, optional
from nightrate.models.rules.rounding import decimals_by_row, on_steps, rounded
from nightrate.models.rules.stays import min_stays

_LIMITS = {"max_move": "Largest daily move", "min_price": "Minimum price", "max_price": "Maximum price"}


class RuleLimits(NamedTuple):
    """What the rules say of each night before it has a price."""

    factor: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray


def rule_limits(coverage: Coverage, nights: pd.DataFrame) -> RuleLimits:
    """Work out each night's adjustment and bounds. A rule only narrows the bounds, and a minimum wins a clash."""
    factor = np.ones(len(nights))
    for winner in coverage.adjustments():
        factor *= 1 + np.nan_to_num(coverage.value("percent", winner)) / 100
    low, high = nights["min_price"].to_numpy(), nights["max_price"].to_numpy()
    floor = np.minimum(np.fmax(coverage.value("min_price"), low), high)
    return RuleLimits(factor, floor, np.maximum(np.fmin(coverage.value("max_price"), high), floor))


def boldness(coverage: Coverage, default: Boldness, index: pd.Index) -> pd.Series:
    """Return how freely each night's price may move ("cautious", "balanced" or "bold"), by its rule or `default`."""
    return text_column([*(rule.boldness for rule in coverage.rules), default], coverage.winner("boldness"), index)


def apply_rules(
    coverage: Coverage, nights: pd.DataFrame, limits: RuleLimits, model_price: np.ndarray
) -> dict[str, object]:
    """Return each night's price and minimum stay, with the columns that say how they came about.

    An approved price may stay in force between `floor` and `ceiling`.
    """
    wanted, decimals = model_price * limits.factor, decimals_by_row(nights["currency"])
    price, limited, moved_less = _within(coverage, nights, limits, wanted, decimals)
    pairs, stated_floor = pairs_of(coverage, nights), limits.floor
    own_price = optional(nights, "own_price")
    for upper, lower, ratio in pairs:
        beneath = np.where(np.isnan(own_price[lower]), price[lower], own_price[lower])
        floor = limits.floor.copy()
        np.maximum.at(floor, upper, rounded(beneath * ratio, decimals[upper], np.ceil))
        limits = limits._replace(floor=np.minimum(floor, limits.ceiling))
        price, limited, moved_less = _within(coverage, nights, limits, wanted, decimals)
    own_bounds = np.clip(model_price, nights["min_price"].to_numpy(), nights["max_price"].to_numpy())
    floor, ceiling = _kept_apart(pairs, limits, price)
    min_stay, is_suggested = min_stays(coverage, nights, np.where(np.isnan(own_price), price, own_price))
    return {
        "price": price,
        "min_stay": min_stay,
        "stay_is_suggested": is_suggested,
        "bound_by": _bound_by(coverage, nights, limits, wanted, limited, lifted=limits.floor > stated_floor),
        "limited_price": np.where(limited == wanted, np.nan, limited),
        "rule_effect": np.where(limited == own_bounds, np.nan, limited / own_bounds),
        "adjustments": _adjustments(coverage, nights.index),
        "floor": floor,
        "ceiling": ceiling,
        "daily_move_binds": moved_less,
        "approving_rule": coverage.winner("auto_approve"),
    }


def text_column(choices: list[str | None], codes: np.ndarray, index: pd.Index) -> pd.Series:
    """Return `choices[code]` for each code, as a series of text."""
    return pd.Series(choices, dtype="str").take(codes).set_axis(index)


def _within(
    coverage: Coverage, nights: pd.DataFrame, limits: RuleLimits, wanted: np.ndarray, decimals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the limited and rounded price, the same before rounding, and whether the daily move held it back."""
    in_force = nights["price_in_force"].to_numpy()
    low, high, move = limits.floor, limits.ceiling, coverage.value("max_move") / 100
    if not np.isnan(move).all():  # the bounds win over the daily move
        low = np.minimum(rounded(in_force * (1 - move), decimals, np.ceil), in_force)
        high = np.maximum(rounded(in_force * (1 + move), decimals, np.floor), in_force)
        low = np.minimum(np.fmax(low, limits.floor), limits.ceiling)
        high = np.maximum(np.fmin(high, limits.ceiling), limits.floor)
    limited = np.clip(wanted, low, high)
    moved_less = (limited != wanted) & (limited > limits.floor) & (limited < limits.ceiling)
    # Rounded first, so that rounding can never step over a bound.
    price = np.clip(np.where(limited == wanted, rounded(wanted, decimals), limited), low, high)
    if (rounder := coverage.winner("step")).max(initial=NO_RULE) != NO_RULE:
        ending = np.nan_to_num(coverage.value("ending", rounder))
        stepped = on_steps(limited, coverage.value("step"), ending, decimals, low, high)
        # Steps wider than the daily move would hold a price where it is for ever.
        stuck = moved_less & ((stepped - in_force) * (limited - in_force) <= 0)
        price = np.where(np.isnan(stepped) | stuck, price, stepped)
    return price, limited, moved_less


def _kept_apart(pairs: list[Pairs], limits: RuleLimits, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each night's floor and ceiling, narrowed so that a night which must cost more than another stays so.

    Without this, two older prices that stay in force because they moved little could cross. Each of a pair gets half of
    the room between today's prices.
    """
    floor, ceiling = limits.floor.copy(), limits.ceiling.copy()
    for upper, lower, ratio in pairs:
        halfway = np.sqrt(price[upper] / ratio * price[lower])
        np.maximum.at(floor, upper, np.minimum(halfway * ratio, price[upper]))
        np.minimum.at(ceiling, lower, np.maximum(halfway, price[lower]))
    return floor, ceiling


def _bound_by(
    coverage: Coverage,
    nights: pd.DataFrame,
    limits: RuleLimits,
    wanted: np.ndarray,
    limited: np.ndarray,
    lifted: np.ndarray,
) -> pd.Series:
    """Name the limit at which each price was stopped. A bound that no rule set is the property's own.

    `lifted` marks the floors that another property's price has raised.
    """
    names = [*(f" ({rule.name or 'your rule'})" for rule in coverage.rules), ""]
    choices = [f"{limit}{name}" for limit in _LIMITS.values() for name in names]
    own_floor, own_ceiling = (limited == nights[bound].to_numpy() for bound in ("min_price", "max_price"))
    move, floor, ceiling = (place * len(names) + coverage.winner(key) % len(names) for place, key in enumerate(_LIMITS))
    floor = np.where(lifted, len(choices) + coverage.winner("above"), floor)
    choices += [f"{_LIMITS['min_price']} ({rule.distance})" for rule in coverage.rules]
    code = np.select(
        [limited == wanted, own_ceiling, own_floor, limited == limits.floor, limited == limits.ceiling],
        [-1, 3 * len(names) - 1, 2 * len(names) - 1, floor, ceiling],
        move,
    )
    return text_column([*choices, None], code, nights.index)


def _adjustments(coverage: Coverage, index: pd.Index) -> pd.Series:
    """Write each night's adjustments as JSON, [[label, percent], ...]. Each distinct text is made once."""
    winners, mix = coverage.adjustments(), np.zeros(len(index), dtype=np.int64)
    if not winners:
        return text_column([None], mix, index)
    for winner in winners:
        mix = pd.factorize(mix * (len(coverage.rules) + 1) + winner + 1)[0]
    applied = (
        [coverage.rules[winner[row]] for winner in winners if winner[row] != NO_RULE]
        for row in pd.Series(mix).drop_duplicates().index
    )
    choices = [json.dumps([[rule.label, rule.percent] for rule in rules]) if rules else None for rules in applied]
    return text_column(choices, mix, index)
