"""The checks and helper columns that several tables share, among them how far an amount is off the usual scale.

An amount may be on the wrong scale, such as cents for euros. Only ratios count for that, never the unit of money.
"""

from collections.abc import Sequence

import numpy as np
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

# A season or a festival stays below this multiple of the usual rate, and a hundredfold slip lands above it.
FAR_OFF = 25.0
# Halfway to a hundredfold, in ratios. It is the limit in a group whose median is itself on the wrong scale.
_HALFWAY = 10.0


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


def ratio(values: pd.Series, reference: pd.Series) -> pd.Series:
    """Divide and round, so that a value right on a limit falls on the same side in any unit of money."""
    return (values / reference).round(9)


def declared_levels(properties: pd.DataFrame) -> pd.DataFrame:
    """Return by property the host's price bounds, a typical price `level`, and a plausible range around it.

    `level` is `base_price`, or else the bounds' geometric mean. A median rate should lie from `low` to `high`.
    """
    rows = properties.set_index("property_id")
    sound = (rows["min_price"] > 0) & (rows["min_price"] <= rows["max_price"]) & np.isfinite(rows["max_price"])
    floor, ceiling = rows["min_price"].where(sound), rows["max_price"].where(sound)
    level = rows["base_price"].fillna(np.sqrt(floor * ceiling))
    # The middle of very wide bounds says little, so without a base_price anything inside them is believed.
    unbased = rows["base_price"].isna()
    low, high = np.fmin(level / FAR_OFF, floor.where(unbased)), np.fmax(level * FAR_OFF, ceiling.where(unbased))
    return pd.DataFrame({"level": level, "low": low, "high": high, "floor": floor, "ceiling": ceiling})


def against_usual(rates: pd.Series, groups: pd.Series, declared: pd.DataFrame, typical: pd.Series) -> pd.DataFrame:
    """Return each rate's `usual` rate, and how far `off` it is: 1 is the limit upwards and -1 the limit downwards.

    The usual rate is the median of the group's `typical` rows. Where that is itself on the wrong scale,
    the declared level takes its place.
    """
    by_group = rates.where(typical).groupby(groups)
    lower, upper = (by_group.quantile(0.5, interpolation=side) for side in ("lower", "higher"))
    declared = declared.reindex(lower.index)
    # Of two middle values on different scales, the mean would be on neither.
    median = upper.where(ratio(declared["level"], lower) > ratio(upper, declared["level"]), lower)
    wrong = (ratio(median, declared["low"]) < 1) | (ratio(median, declared["high"]) > 1)
    # A median far from the level and outside the bounds is wrong too, if some rates on another scale fit the bounds.
    far = ~ratio(median, declared["level"]).between(1 / _HALFWAY, _HALFWAY)
    suspect = far & ((ratio(median, declared["floor"]) < 1) | (ratio(median, declared["ceiling"]) > 1))
    suspects = groups[groups.isin(suspect.index[suspect])]
    theirs = rates.where(typical)[suspects.index]
    fits = theirs.between(looked_up(suspects, declared["floor"]), looked_up(suspects, declared["ceiling"]))
    apart = ~ratio(theirs, looked_up(suspects, median)).between(1 / FAR_OFF, FAR_OFF)
    wrong |= suspect & suspect.index.isin(suspects[fits & apart].unique())
    usual = looked_up(groups, median.mask(wrong).fillna(declared["level"]))
    limit = looked_up(groups, pd.Series(np.where(wrong, _HALFWAY, FAR_OFF), index=wrong.index))
    return pd.DataFrame({"usual": usual, "off": ratio(np.log(rates / usual), np.log(limit))})
