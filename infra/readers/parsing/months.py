"""Read a column of calendar months, such as a budget's."""

import re
from dataclasses import replace

import pandas as pd

from nightrate.infra.readers.parsing.cells import Cells
from nightrate.infra.readers.parsing.dates import possible_dates

MONTH = "month"  # the column's name


def spelt_as_dates(cells: Cells) -> Cells:
    """Rewrite months such as "2026-03", "Mar 26" or "01/03/2026" as ISO dates, and leave other text as it is."""
    return replace(cells, values=cells.values.map(_first_day, na_action="ignore").astype("str"))


def first_days(dates: pd.Series) -> pd.Series:
    """Move each date to the first day of its month."""
    return dates - pd.to_timedelta(dates.dt.day - 1, unit="D")


def _first_day(text: str) -> str:
    """Of "01/03/2026" and "03/01/2026", the 1 is taken for the day, since people date a month by its first day."""
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", text))
    if len(parts) == 2:
        month, year = parts[::-1] if len(parts[0]) == 4 and parts[0].isdecimal() else parts
        day = possible_dates(f"1 {month} {year}")[0]
    else:
        day = next((day for day in possible_dates(text)[:2] if day and day.day == 1), None)
    return day.isoformat() if day else text
