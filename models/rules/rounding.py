"""Rounds prices in a way that suits their currency, with or without a channel's mark-up."""

import numpy as np
import pandas as pd
from babel.numbers import get_currency_precision

WHOLE_UNITS_FROM = 20  # below this, rounding to a whole unit would move a price by more than 2.5%
SIGNIFICANT_DIGITS = 3  # in a currency without cents: ¥12,300
_CENTS_UNUSED = ("COP", "HUF", "IDR")
_NOISE = 9  # decimals beyond which a difference is the arithmetic's


def decimals_of(currency: str) -> int:
    """Return the number of decimals that prices in this currency have."""
    return 0 if currency.upper() in _CENTS_UNUSED else get_currency_precision(currency.upper())


def decimals_by_row(currencies: pd.Series) -> np.ndarray:
    """Return each row's number of decimals, which is 0 for a row with no currency."""
    codes, names = pd.factorize(currencies)
    return np.array([*map(decimals_of, names), 0], dtype=np.int8)[codes]


def in_minor_units(amounts: np.ndarray, decimals: np.ndarray) -> np.ndarray:
    """Round to the cent, or whatever the currency's smallest unit is."""
    return np.rint(amounts * 10.0**decimals) / 10.0**decimals


def rounded(prices: np.ndarray, decimals: np.ndarray, direction: np.ufunc = np.rint) -> np.ndarray:
    """Round to whole units, to cents for a small price, and to three digits in a currency without cents."""
    per_unit = np.where(prices >= WHOLE_UNITS_FROM, 1.0, 10.0**decimals)
    units, large = np.ones(len(prices)), (decimals == 0) & (prices >= 10**SIGNIFICANT_DIGITS)
    units[large] = 10 ** (np.floor(np.log10(prices[large])) + 1 - SIGNIFICANT_DIGITS)
    steps = prices * per_unit / units
    return direction(steps if direction is np.rint else steps.round(_NOISE)) * units / per_unit


def on_steps(
    prices: np.ndarray, step: np.ndarray, ending: np.ndarray, decimals: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Return the nearest `ending` plus a multiple of `step` between the bounds, or NaN if there is none."""
    lowest, highest = np.ceil(((low - ending) / step).round(_NOISE)), np.floor(((high - ending) / step).round(_NOISE))
    nearest = np.clip(np.rint((prices - ending) / step), lowest, highest) * step + ending
    nearest = in_minor_units(nearest, decimals)
    return np.where((nearest >= low) & (nearest <= high), nearest, np.nan)


def marked_up(prices: pd.Series, currencies: pd.Series, share: float) -> pd.Series:
    """Add the mark-up, rounding only to the currency's smallest unit so that taking it off gives the price back."""
    if not share:
        return prices
    return pd.Series(in_minor_units(prices.to_numpy() * (1 + share), decimals_by_row(currencies)), prices.index)


def without_markup(amounts: pd.Series, share: float | np.ndarray) -> pd.Series:
    """Take the mark-up off paid amounts or a calendar's prices, so that no mark-up builds on the last."""
    return amounts / (1 + share)
