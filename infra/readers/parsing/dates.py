"""Parse dates, months and zoned timestamps as people write them. A file's dates share one order of day and month."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from babel.dates import get_month_names

from nightrate.infra.readers.parsing.cells import Cells, unaccented
from nightrate.models.core.errors import DataError

FIRST_YEAR, LAST_YEAR = 1901, 2199  # outside these lie typing errors and stand-ins for "no date"

_ORDERS = ("dmy", "mdy", "ymd")
_OTHER = {"dmy": "mdy", "mdy": "dmy"}
_TIME = re.compile(
    r"(?:(?<=\d)t|,?\s+(?:at\s+)?)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:[+-]\d\d?(?::?\d\d)?)?$"
)
_FILLERS = re.compile(
    r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b|(?<=\d)[^ -~]+(?= ?\d\d?[^ -~]|$)|\(\D+\)| \u0433\.?$"
)
# Where two languages share a month's abbreviation, as Finnish does "mar" with English, the earlier one wins.
_LANGUAGES = "en de fr es it pt nl pl cs sv da nb fi hu ro tr el ru uk id"
_SEQUENCES = (
    ("booked_on", "check_in"),
    ("check_in", "check_out"),
    ("booked_on", "cancelled_on"),
    ("observed_on", "stay_date"),
    ("listed_on", "stay_date"),
    ("as_of", "stay_date"),
)
_LONG_STAY = np.timedelta64(45, "D")

Readings = dict[str, dict[str, np.ndarray]]  # order -> column -> a date for each distinct value
MONTH = "month"  # the name of a column of calendar months, such as a budget's
_UTC = ("UTC", "Etc/UTC", "GMT", "+00:00", "UTC+00:00")


@dataclass(frozen=True)
class Clues:
    """What an export knows about its dates. Exports differ within one inbox, so this goes before the setting."""

    nights: np.ndarray | None  # of each row
    usual_order: str | None


def parse_dates(
    columns: Mapping[str, Cells], name: str, date_order: str, clues: Clues | None = None
) -> dict[str, pd.Series]:
    """Parse a file's date columns, all in the same order of day, month and year."""
    readings: Readings = {order: {} for order in _ORDERS}
    for column, cells in columns.items():
        text = cells.values.fillna("").str.lower().str.replace(r"(\d)[t ]\d\d:\d\d:\d\d$", r"\1", regex=True)
        codes, days = pd.factorize(text)
        dates = np.array([_in_each_order(day) for day in days], dtype="datetime64[us]").reshape(-1, len(_ORDERS))
        for order, in_order in zip(_ORDERS, dates[codes].T, strict=True):
            readings[order][column] = in_order
    order = _choose_order(columns, readings, name, date_order, clues)
    return {column: cells.spread(readings[order][column]) for column, cells in columns.items()}


@lru_cache(maxsize=8192)
def possible_dates(text: str) -> tuple[date | None, ...]:
    """Parse text as a date in three ways: day first, month first and year first. An impossible one is None."""
    return _in_each_order(text[:100].lower())


def _in_each_order(text: str) -> tuple[date | None, ...]:
    """Parse lower-case text as a date with the day, the month and the year first. An impossible one is None."""
    text = _FILLERS.sub(" ", _TIME.sub("", unaccented(text))).strip(" ,.'")
    if re.fullmatch(r"[2-7]\d{4}(?:[.,]\d+)?", text):  # a spreadsheet's count of days
        return (date(1899, 12, 30) + timedelta(days=int(text[:5])),) * 3
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0|t\d{6}z?)?", text):
        return (_date_or_none(*compact.groups()),) * 3
    parts = re.findall(r"\d+|[^\d\s,./'-]+", text)
    if len(parts) < 3 or not "".join([*parts[:-3], "x"]).isalpha():  # only a weekday may come first
        return (None,) * 3
    first, second, third = parts[-3:]
    if len(first) == 4 and first.isdecimal():
        return (_date_or_none(first, second, third),) * 3
    if first.isalpha():
        return (_date_or_none(third, first, second),) * 3
    day_first = _date_or_none(third, second, first)
    if second.isalpha():
        return (day_first,) * 3
    return day_first, _date_or_none(third, first, second), _date_or_none(first, second, third)


def _date_or_none(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 14 or not (year + day).isdecimal():
        return None
    try:
        full_year = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 70 else 1900)
        return date(full_year, _month_number(month), int(day)) if FIRST_YEAR <= full_year <= LAST_YEAR else None
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=1024)
def _month_number(text: str) -> int:
    """Return the number of a month written in digits or named in a supported language, or 0 if it is unknown."""
    if text.isdecimal():
        return int(text)
    for language in _LANGUAGES.split() if len(text) >= 3 else ():
        names = [pair for width in ("wide", "abbreviated") for pair in get_month_names(width, locale=language).items()]
        if len(months := {number for number, name in names if unaccented(name.lower()).startswith(text)}) == 1:
            return months.pop()
    return 3 * (text == "mrz")  # a German spreadsheet's March


def _choose_order(
    columns: Mapping[str, Cells], readings: Readings, name: str, date_order: str, clues: Clues | None
) -> str:
    """Return "dmy", "mdy" or "ymd" for a file's dates, or raise `DataError` if the file does not show which.

    A proof is a date that exists in one order only, such as 13/01/2026.
    """
    dmy, mdy = readings["dmy"], readings["mdy"]
    valid = {order: {column: ~np.isnat(dates) for column, dates in readings[order].items()} for order in _ORDERS}
    only = {order: {one: valid[order][one] & ~valid[_OTHER[order]][one] for one in columns} for order in _OTHER}
    proofs = {order: sum(int(chosen.sum()) for chosen in only[order].values()) for order in only}
    counted = _order_by_nights(columns, readings, clues.nights) if clues else None
    if clues:
        shown = counted or any(proofs.values()) or _is_year_first(readings)
        date_order = "auto" if shown else clues.usual_order or date_order
    if date_order != "auto":
        other = _OTHER[date_order]
        if proofs[other] > proofs[date_order]:
            raise DataError(
                f"{name}, {_example(columns, only[other])}, which does not fit NIGHTRATE_DATE_ORDER={date_order}. "
                "Change the setting, or write the dates as YYYY-MM-DD."
            )
        return date_order
    if _is_year_first(readings):
        return "ymd"
    best, worst = sorted(proofs, key=lambda order: -proofs[order])
    unsure = {column: valid["dmy"][column] & valid["mdy"][column] & (dmy[column] != mdy[column]) for column in columns}
    if proofs[worst] * 10 > proofs[best]:
        raise DataError(
            f"{name} mixes day-first dates ({_example(columns, only['dmy'])}) with month-first dates "
            f"({_example(columns, only['mdy'])}). Write them as YYYY-MM-DD, or set NIGHTRATE_DATE_ORDER to dmy or mdy."
        )
    if not any(chosen.any() for chosen in unsure.values()):
        return best
    if counted and proofs[counted] >= proofs[best]:
        return counted
    implausible = {order: _implausible_rows(columns, readings[order]) for order in proofs}
    likelier, unlikelier = sorted(implausible, key=lambda order: implausible[order])
    decisive = implausible[unlikelier] >= 4 * implausible[likelier] + 1
    # One mistyped date must not turn a file round against the sense of its other rows.
    if proofs[best] and (proofs[best] > 2 or not decisive or likelier == best):
        return best
    if decisive and not proofs[best]:
        return likelier
    raise DataError(
        f"{name}, {_example(columns, unsure)}, and the file does not show whether the day or the month comes first. "
        "Set NIGHTRATE_DATE_ORDER to dmy or mdy, or write the dates as YYYY-MM-DD."
    )


def _order_by_nights(columns: Mapping[str, Cells], readings: Readings, nights: np.ndarray | None) -> str | None:
    """Return the date order, "dmy" or "mdy", under which more stays last their stated `nights`, or None for a tie."""
    if nights is None or not {"check_in", "check_out"} <= columns.keys():
        return None
    fits = {}
    for order in ("dmy", "mdy"):
        check_in, check_out = (readings[order][column][columns[column].codes] for column in ("check_in", "check_out"))
        fits[order] = int(((check_out - check_in) / np.timedelta64(1, "D") == nights).sum())
    return None if fits["dmy"] == fits["mdy"] else max(fits, key=lambda order: fits[order])


def _is_year_first(readings: Readings) -> bool:
    """Return whether dates such as 26-03-14 all exist with the year first, and then lie years closer together."""
    dates = {order: np.concatenate([np.array([], "datetime64[us]"), *readings[order].values()]) for order in _ORDERS}
    known = ~np.isnat(dates["ymd"])
    others = [dates[order][~np.isnat(dates[order])] for order in ("dmy", "mdy")]
    if not known.any() or any(len(other) > known.sum() for other in others):
        return False
    span = np.ptp(dates["ymd"][known])
    return all(len(other) < known.sum() / 2 or np.ptp(other) > 2 * span + np.timedelta64(1800, "D") for other in others)


def _implausible_rows(columns: Mapping[str, Cells], reading: dict[str, np.ndarray]) -> float:
    """Count the rows whose parsed dates are out of order, such as a check-out before the check-in.

    A very long stay is possible, so it counts for a third.
    """
    dates = {column: reading[column][cells.codes] for column, cells in columns.items()}
    count = sum(float((dates[a] > dates[b]).sum()) for a, b in _SEQUENCES if a in dates and b in dates)
    if "check_in" in dates and "check_out" in dates:
        count += (dates["check_out"] - dates["check_in"] > _LONG_STAY).sum() / 3
    return count


def _example(columns: Mapping[str, Cells], chosen: dict[str, np.ndarray]) -> str:
    """Return a text such as "row 3: check_in is '1/2/26'" for the first cell that `chosen` flags."""
    column = next(column for column in columns if chosen[column].any())
    row, text = columns[column].first(chosen[column])
    return f"row {row}: {column} is {text!r}"


def months_as_dates(cells: Cells) -> Cells:
    """Rewrite months such as "2026-03", "Mar 26" or "01/03/2026" as ISO dates, and leave other text as it is."""
    return replace(cells, values=cells.values.map(_first_day, na_action="ignore").astype("str"))


def _first_day(text: str) -> str:
    """Return the ISO date of a month's first day, or else the text. In "01/03/2026" and "03/01/2026", 1 is the day."""
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", text))
    if len(parts) == 2:
        month, year = parts[::-1] if len(parts[0]) == 4 and parts[0].isdecimal() else parts
        day = possible_dates(f"1 {month} {year}")[0]
    else:
        day = next((day for day in possible_dates(text)[:2] if day and day.day == 1), None)
    return day.isoformat() if day else text


def on_local_clocks(cells: pd.DataFrame, zones: Mapping[str, str], default: str) -> tuple[pd.DataFrame, bool]:
    """Convert zoned timestamps to each property's local time, and also return whether some had to stay in UTC."""
    unzoned = False
    for name in [name for name, dtype in cells.dtypes.items() if isinstance(dtype, pd.DatetimeTZDtype)]:
        moments = cells[name]
        local = moments.dt.tz_localize(None)
        if (local.dropna() == local.dropna().dt.normalize()).all():
            continue  # these are dates, which the database gave its own midnight
        own = cells["property_id"].astype("str").map(zones) if "property_id" in cells else pd.Series(index=cells.index)
        # A zone other than UTC was chosen by someone, so it beats the setting's default.
        fallback = default if default != "UTC" or str(moments.dt.tz) in _UTC else ""
        for zone, part in moments.groupby(own.astype("str").fillna(fallback)):
            if known := zone_named(zone):
                local[part.index] = part.dt.tz_convert(known).dt.tz_localize(None)
        unzoned |= fallback == "UTC" and "property_id" in cells and own[moments.notna()].isna().any()
        cells = cells.assign(**{name: local})
    return cells, bool(unzoned)


def zone_named(name: str | None) -> ZoneInfo | None:
    """Return the IANA time zone of this name, or None if there is none."""
    try:
        return ZoneInfo(name) if name else None
    except (LookupError, ValueError, OSError):
        return None
