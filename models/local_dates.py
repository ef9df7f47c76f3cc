"""The date that it is at each property."""

from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd


class LocalDates(NamedTuple):
    latest: pd.Timestamp
    behind: pd.Series  # by property id, the days by which its date trails the latest, where it does


def date_in(zone: str | None, now: datetime, usual_zone: str) -> date:
    """A property without a time zone, or with an unknown one, is in `usual_zone`."""
    try:
        return now.astimezone(ZoneInfo(zone or usual_zone)).date()
    except (ZoneInfoNotFoundError, ValueError, OSError):  # the input suite reports it
        return now.astimezone(ZoneInfo(usual_zone)).date()


def local_dates(properties: pd.DataFrame, now: datetime, usual_zone: str) -> LocalDates:
    zones = properties.drop_duplicates("property_id", keep="last").set_index("property_id")["timezone"]
    zones = zones.fillna(usual_zone)
    days = {zone: pd.Timestamp(date_in(zone, now, usual_zone)) for zone in zones.unique()}
    latest = max(days.values(), default=pd.Timestamp(date_in(None, now, usual_zone)))
    behind = zones.map({zone: (latest - day).days for zone, day in days.items()}).astype("int64")
    return LocalDates(latest, behind[behind > 0].sort_index())
