"""Converts dates to whole days since 1970, so that they can index arrays, and finds each property's local date."""

from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

WEEK = 7
MONTH = 28  # a stay of this many nights is let at a monthly rate
YEAR = 364  # 52 weeks, so that a year ago was the same weekday
DAY_NUMBERS = 1 << 17  # more than any plausible date's, so that group × this + day is a unique key


def to_days(dates: pd.Series) -> np.ndarray:
    """Convert dates to days since 1970. An empty date becomes the smallest integer, which is before every day."""
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)


def to_day(date: pd.Timestamp) -> int:
    """Return a date as days since 1970-01-01."""
    return int(np.datetime64(date, "D").astype(np.int64))


def to_dates(days: np.ndarray) -> np.ndarray:
    """Convert days since 1970-01-01 to datetimes, in the same shape."""
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[us]")


def weekday(days: np.ndarray) -> np.ndarray:
    """Return the weekday of each day number, with Monday as 0."""
    return (days + 3) % WEEK


def week_number(days: np.ndarray) -> np.ndarray:
    """Return the week of each day number. Weeks run from Monday, so that a weekend's nights share one."""
    return (days + 3) // WEEK


def nights_of(check_in: np.ndarray, check_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Expand stays into nights: return the stay's position and the day number, for each night of each stay."""
    lengths = np.maximum(check_out - check_in, 0)
    stay = np.repeat(np.arange(len(lengths)), lengths)
    return stay, np.arange(len(stay)) + (check_in - (np.cumsum(lengths) - lengths))[stay]


class LocalDates(NamedTuple):
    latest: pd.Timestamp
    zone_lag: pd.Series  # by property id, the days by which its date trails the latest, where it does


def date_in(zone: str | None, now: datetime, usual_zone: str) -> date:
    """Return the date at `now` in a time zone, or in `usual_zone` if that is missing or unknown."""
    try:
        return now.astimezone(ZoneInfo(zone or usual_zone)).date()
    except (ZoneInfoNotFoundError, ValueError, OSError):  # the input suite reports it
        return now.astimezone(ZoneInfo(usual_zone)).date()


def local_dates(properties: pd.DataFrame, now: datetime, usual_zone: str) -> LocalDates:
    """Return the latest local date among the properties, and the days by which the others trail it."""
    zones = properties.drop_duplicates("property_id", keep="last").set_index("property_id")["timezone"]
    zones = zones.fillna(usual_zone)
    days = {zone: pd.Timestamp(date_in(zone, now, usual_zone)) for zone in zones.unique()}
    latest = max(days.values(), default=pd.Timestamp(date_in(None, now, usual_zone)))
    zone_lag = zones.map({zone: (latest - day).days for zone, day in days.items()}).astype("int64")
    return LocalDates(latest, zone_lag[zone_lag > 0].sort_index())
