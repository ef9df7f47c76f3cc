"""Moments that bear a time zone, such as PostgreSQL's `timestamptz`, on the clock of their property."""

from collections.abc import Mapping
from zoneinfo import ZoneInfo

import pandas as pd

_UTC = ("UTC", "Etc/UTC", "GMT", "+00:00", "UTC+00:00")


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
