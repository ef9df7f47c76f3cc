"""Applies the as-of rule, by which a run knows only what was known that morning."""

from datetime import date

import pandas as pd

from nightrate.models.core.errors import UsageError
from nightrate.models.core.tables import TABLES, Tables

FIRST_YEAR, LAST_YEAR = 1990, 2200

# These happen during the day, so the morning's run has not seen the ones dated today.
_MADE_DURING_THE_DAY = ("reservations", "decisions")
_MISTYPED = pd.DateOffset(years=10)  # so far after the run, a date that also follows its stay is a slip


def morning_of(as_of: str | date) -> pd.Timestamp:
    """Return the date of `as_of` as a timestamp. A time of day or a time zone does not move it."""
    try:
        day = date.fromisoformat(str(as_of).strip()[:10])
    except ValueError:
        raise UsageError(f"as_of is {as_of!r}, which is not a date. Write it as YYYY-MM-DD.") from None
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise UsageError(f"as_of is {day}. It should lie between {FIRST_YEAR} and {LAST_YEAR}.")
    return pd.Timestamp(day).as_unit("us")


def known_on(tables: Tables, as_of: pd.Timestamp) -> Tables:
    """Return every table as it stood on the morning of `as_of`, with its index kept. Rows without a date stay.

    So do reservations with a date that cannot be true, for the suites to report.
    """
    known = {}
    for name, table in TABLES.items():
        rows = tables[name] if name in tables else table.empty()
        if table.known_on and len(rows):
            dated = rows[table.known_on]
            later = dated >= as_of if name in _MADE_DURING_THE_DAY else dated > as_of
            rows = rows[~(later & ~is_mistyped(rows, table.known_on, as_of) if name == "reservations" else later)]
        known[name] = rows
    known["reservations"] = _undo_cancellations_since(known["reservations"], as_of)
    return known


def is_mistyped(reservations: pd.DataFrame, column: str, as_of: pd.Timestamp) -> pd.Series:
    """Flag the dates in `column` that lie after their stay and over ten years after `as_of`."""
    return (reservations[column] > as_of + _MISTYPED) & (reservations[column] > reservations["check_out"])


def _undo_cancellations_since(reservations: pd.DataFrame, as_of: pd.Timestamp) -> pd.DataFrame:
    """Return the reservations with those cancelled on or after `as_of` shown as still confirmed."""
    later = (reservations["cancelled_on"] >= as_of) & ~is_mistyped(reservations, "cancelled_on", as_of)
    status = reservations["status"]
    return reservations.assign(
        status=status.mask(later & (status == "cancelled"), "confirmed"),
        cancelled_on=reservations["cancelled_on"].mask(later),
    )
