"""The nights that public holidays make dearer, and how much of that a market's rates still lack."""

from functools import cache

import holidays
import numpy as np
import pandas as pd

from nightrate.models.core.days import WEEK, to_dates, weekday

_COMPARED_WEEKS = np.array([-3, -2, -1, 1, 2, 3])
_LAST_YEAR = 2100  # the library's calendars end here


@cache
def country_code(country: str) -> str | None:
    """The calendar's name for `PT`, `prt`, `Portugal`, or a region such as `DE-BY`. None if there is none."""
    code, _, region = country.strip().upper().partition("-")
    code = _codes_by_name().get("".join(filter(str.isalpha, country.upper())), code)
    regions = holidays.list_supported_countries().get(code)
    if regions is None:
        return None
    return f"{code}-{region}" if region in regions else code


def holiday_nights(country: str | float, nights: np.ndarray) -> np.ndarray:
    """Which of these consecutive nights are a holiday's eve, or the eve of any day of its long weekend."""
    code = country_code(country) if isinstance(country, str) else None
    if code is None:
        return np.zeros(len(nights), dtype=bool)
    days = np.arange(nights[0] - WEEK, nights[-1] + WEEK + 1)
    first, last = pd.DatetimeIndex(to_dates(days[[0, -1]])).year
    holiday = np.isin(days, _holidays(code, first, min(last, _LAST_YEAR)))
    free = holiday | (weekday(days) >= 5)
    spell = np.cumsum(~free)
    festive = free & (np.bincount(spell, holiday) > 0)[spell]
    return (festive[1:] | holiday[:-1])[WEEK : WEEK + len(nights)]


def missing_lift(rates: np.ndarray, festive: np.ndarray, lift: float) -> np.ndarray:
    """For rows × nights, the factor that puts a holiday `lift` above the same weekday of the weeks around it.

    It is 1 on ordinary nights, and where the rates show that much already.
    """
    factor, (row, night) = np.ones(rates.shape), np.nonzero(festive)
    compared = night[:, None] + WEEK * _COMPARED_WEEKS
    cells = row[:, None], np.clip(compared, 0, rates.shape[1] - 1)
    around = np.where(festive[cells] | (cells[1] != compared), np.nan, rates[cells])
    shown = rates[row, night] / pd.DataFrame(around).median(axis=1).to_numpy()
    factor[row, night] = np.clip((1 + lift) / np.nan_to_num(shown, nan=1.0), 1, 1 + lift)
    return factor


@cache
def _codes_by_name() -> dict[str, str]:
    return {name.upper(): code for name, code, *_ in holidays.registry.COUNTRIES.values()}


@cache
def _holidays(code: str, first_year: int, last_year: int) -> np.ndarray:
    country, _, region = code.partition("-")
    calendar = holidays.country_holidays(country, subdiv=region or None, years=range(first_year, last_year + 1))
    # Sweden counts every Sunday as a holiday, which says nothing about demand.
    names = pd.Series(dict(calendar), dtype="str")
    yearly = names[names.map(names.value_counts()) < 30 * (last_year + 1 - first_year)]
    return np.array(list(yearly.index), dtype="datetime64[D]").astype(np.int64)
