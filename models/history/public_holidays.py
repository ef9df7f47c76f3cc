"""Looks up a country's days off and school holidays, and the holiday premium that a market's rates still lack."""

import re
import unicodedata
from collections import Counter
from datetime import date
from functools import cache

import holidays
import numpy as np
import pandas as pd

from nightrate.models.core.days import WEEK, to_dates, weekday

_COMPARED_WEEKS = np.array([-3, -2, -1, 1, 2, 3])
_LAST_YEAR = 2100  # the library's calendars end here
_USUAL_WEEKEND = (4, 5)
_WEEKLY = 30  # days a year under one name. Sweden counts every Sunday as a holiday, which says nothing about demand.
# The library's categories that give many people the day off. "unofficial" has days such as Halloween, which do not.
_DAYS_OFF = ("public", "bank", "de_facto", "government", "optional")
_PART_OF_A_DAY = re.compile(r"\(from \d")
_MOST_REGIONS = 0.5  # a day that this share of the regions take off counts for a country given without a region
_THIS_YEAR_ONLY = re.compile(r"^Alternative holiday for | \((observed|estimated|in lieu|substitute)[^)]*\)")


@cache
def country_code(country: object) -> str | None:
    """Return the holiday calendar's code for `PT`, `prt`, `Portugal`, or a region such as `DE-BY` or `GB-England`.

    None if there is none. An unknown region is not taken for its country, whose holidays differ.
    """
    if not isinstance(country, str):  # such as an empty cell
        return None
    codes = _country_codes_by_name()
    if (whole := _plain(country)) in codes and ("-" not in country or len(whole) > 3):  # Guinea-Bissau
        return codes[whole]
    name, _, region = country.partition("-")
    if (code := codes.get(_plain(name))) is None:
        return None
    calendar = holidays.country_holidays(code)
    regions = {**calendar.subdivisions_aliases, **{known: known for known in calendar.subdivisions}}
    return next((f"{code}-{known}" for alias, known in regions.items() if _plain(alias) == _plain(region)), None)


@cache
def weekend_nights(country: str) -> tuple[int, int]:
    """Return the weekdays of the nights before the two days off: Friday and Saturday in most countries."""
    if (code := country_code(country)) is None:
        return _USUAL_WEEKEND
    calendar = _calendar(code)
    # Weekends have moved, as in the Emirates. The last year has today's.
    off = [day for day in range(WEEK) if calendar.is_weekend(date.fromisocalendar(_LAST_YEAR - 1, 2, day + 1))]
    first, second = off if len(off) == 2 else (off[-1] - 1, off[-1])
    return (first - 1) % WEEK, (second - 1) % WEEK


def named_days(country: str, first: int, last: int) -> pd.DataFrame:
    """Return the holidays from day `first` to day `last`, as `day` and a `name` that is the same in every year.

    A day has a row for each of its holidays. A day off in place of a holiday has that holiday's name.
    """
    named = _named_days(country_code(country), *_years(first, last))
    return named[named["day"].between(first, last)].reset_index(drop=True)


def school_holidays(country: str, nights: np.ndarray) -> np.ndarray:
    """Return, for each night, the share of the country's regions that have no school on the next day.

    It is zero throughout for the many countries whose school holidays the library does not know.
    """
    closed = _school_days(country_code(country), *_years(nights[0], nights[-1] + 1))
    return closed.reindex(nights + 1, fill_value=0).to_numpy(dtype=float)


def holiday_nights(country: str | float, nights: np.ndarray) -> np.ndarray:
    """Flag, among consecutive nights, each holiday, its eve, and the eve of any day of its long weekend."""
    if (code := country_code(country)) is None:
        return np.zeros(len(nights), dtype=bool)
    days = np.arange(nights[0] - WEEK, nights[-1] + WEEK + 1)
    holiday = np.isin(days, named_days(code, days[0], days[-1])["day"])
    free = holiday | np.isin(weekday(days - 1), weekend_nights(code))
    run = np.cumsum(~free)
    festive = free & (np.bincount(run, holiday) > 0)[run]
    return (festive[1:] | holiday[:-1])[WEEK : WEEK + len(nights)]


def missing_lift(rates: np.ndarray, festive: np.ndarray, lift: float) -> np.ndarray:
    """Return the factors, rows × nights, that put a holiday `lift` above the same weekday of nearby weeks.

    It is 1 on ordinary nights, and where the rates show that much already.
    """
    factor, (row, night) = np.ones(rates.shape), np.nonzero(festive)
    compared = night[:, None] + WEEK * _COMPARED_WEEKS
    cells = row[:, None], np.clip(compared, 0, rates.shape[1] - 1)
    around = np.where(festive[cells] | (cells[1] != compared), np.nan, rates[cells])
    shown = rates[row, night] / pd.DataFrame(around).median(axis=1).to_numpy()
    factor[row, night] = np.clip((1 + lift) / np.nan_to_num(shown, nan=1.0), 1, 1 + lift)
    return factor


def _years(first: int, last: int) -> tuple[int, int]:
    """Return the calendar years of two day numbers, the second capped at the holiday library's last year."""
    first_year, last_year = pd.DatetimeIndex(to_dates(np.array([first, last]))).year
    return first_year, min(last_year, _LAST_YEAR)


def _plain(name: str) -> str:
    """Drop a name's case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name.upper())))


@cache
def _country_codes_by_name() -> dict[str, str]:
    countries = holidays.registry.COUNTRIES.values()
    by_name = {_plain(name): code for name, code, *_ in countries}
    return by_name | {code: code for _, *codes in countries for code in codes if code.isupper()}


def _calendar(code: str, years: range | None = None, categories: tuple[str, ...] = ("public",)) -> holidays.HolidayBase:
    """Return the `holidays` library's calendar for a country or region code, in the categories that it supports."""
    country, _, region = code.partition("-")
    known = [name for name in categories if name in holidays.country_holidays(country).supported_categories]
    return holidays.country_holidays(
        country, subdiv=region or None, years=years if known else None, expand=False, language="en_US", categories=known
    )


def _regions(code: str) -> list[str]:
    """Return the country's regions, or the code itself if it names a region or the country has none."""
    return ([] if "-" in code else [f"{code}-{region}" for region in _calendar(code).subdivisions]) or [code]


@cache
def _named_days(code: str | None, first_year: int, last_year: int) -> pd.DataFrame:
    """Return the `day` and `name` of a country's national holidays, and of those that most regions keep."""
    rows, years = [], range(first_year, last_year + 1)
    if code is not None:
        regions = _regions(code)
        rows = _entries(_calendar(code, years, _DAYS_OFF))
        regional = Counter(row for region in regions for row in _entries(_calendar(region, years)))
        national = {day for day, _ in rows}
        rows += [row for row, n in regional.items() if n >= _MOST_REGIONS * len(regions) and row[0] not in national]
    rows.sort()
    days = np.array([day for day, _ in rows], dtype="datetime64[D]").astype(np.int64)
    named = pd.DataFrame({"day": days, "name": pd.Series([name for _, name in rows], dtype="str")}).drop_duplicates()
    return named[named.groupby("name")["day"].transform("size") < _WEEKLY * len(years)]


def _entries(calendar: holidays.HolidayBase) -> list[tuple[date, str]]:
    """List a calendar's whole-day holidays as (date, name), without notes such as "(observed)"."""
    named = ((day, name) for day in calendar for name in calendar.get_list(day))
    return [(day, _THIS_YEAR_ONLY.sub("", name)) for day, name in named if not _PART_OF_A_DAY.search(name)]


@cache
def _school_days(code: str | None, first_year: int, last_year: int) -> pd.Series:
    """Return, by day number, the share of the regions whose schools are closed. Other days are left out."""
    years = range(first_year, last_year + 1)
    calendars = [_calendar(region, years, ("school",)) for region in _regions(code)] if code else []
    days = np.array([day for calendar in calendars for day in calendar], dtype="datetime64[D]").astype(np.int64)
    return pd.Series(days).value_counts() / max(sum(map(bool, calendars)), 1)
