"""The checks and helper columns that several tables share."""

from collections.abc import Sequence

import pandas as pd

from nightrate.expectations.suite import RowCheck, empty, holds, one_of
from nightrate.models.core.tables import UNREADABLE, no_text

EARLIEST_DATE = pd.Timestamp("1990-01-01")
YEARS_AHEAD = 10

FILLED = empty("missing_value", "missing", "{missing} is empty")
DATED = empty("absurd_date", "absurd", f"{{absurd}}, before {EARLIEST_DATE.year} or over {YEARS_AHEAD} years ahead")
READABLE = empty("unreadable_cell", UNREADABLE, f"{{{UNREADABLE}}}")
KNOWN_PROPERTY = holds("unknown_property", "listed", "property_id is '{property_id}', which is not in properties")
KNOWN_CLUSTER = holds("unknown_cluster", "listed", "cluster_id is '{cluster_id}', which no property has")


def status_among(statuses: Sequence[str]) -> RowCheck:
    """Build a check that `status` is one of these."""
    return one_of("unknown_status", "status", f"status is '{{status}}', not one of {', '.join(statuses)}", statuses)


def latest_date(as_of: pd.Timestamp) -> pd.Timestamp:
    """Return the latest date that is plausible in a run as of this day."""
    return as_of + pd.DateOffset(years=YEARS_AHEAD)


def first_missing(rows: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    """Return the name of each row's first empty cell among `columns`, if any."""
    missing = no_text(rows.index)
    for column in reversed(columns):
        blank = rows[column].isna()
        if blank.any():
            missing = missing.mask(blank, column)
    return missing


def first_absurd(dates: pd.DataFrame, as_of: pd.Timestamp) -> pd.Series:
    """Describe each row's first implausible date, if any, such as "check_in is 1900-01-01"."""
    absurd = no_text(dates.index)
    for column in reversed(dates.columns):
        outside = (dates[column] < EARLIEST_DATE) | (dates[column] > latest_date(as_of))
        if outside.any():
            absurd = absurd.mask(outside, f"{column} is " + dates.loc[outside, column].dt.strftime("%Y-%m-%d"))
    return absurd


def blanked(values: pd.Series, labels: pd.Index) -> pd.Series:
    """Return `values` with the entries at `labels` emptied."""
    return values.mask(values.index.isin(labels)) if len(labels) else values


def currency_code(currency: pd.Series) -> pd.Series:
    """Return currency codes in capitals, without surrounding spaces."""
    codes, distinct = pd.factorize(currency, use_na_sentinel=False)
    return pd.Series(distinct.str.strip().str.upper().array.take(codes), index=currency.index)


def looked_up(keys: pd.Series, values: pd.Series) -> pd.Series:
    """Return each key's entry in `values`. Unlike `map`, it keeps the type when nothing matches."""
    codes, distinct = pd.factorize(keys, use_na_sentinel=False)
    return pd.Series(values.reindex(distinct).array.take(codes), index=keys.index, name=values.name)
