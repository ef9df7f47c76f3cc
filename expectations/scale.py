"""Finds amounts on the wrong scale, such as cents for euros. Only ratios count, never the unit of money."""

import numpy as np
import pandas as pd

from nightrate.expectations.cells import looked_up

# A season or a festival stays below this multiple of the usual rate, and a hundredfold slip lands above it.
FAR_OFF = 25.0
# Halfway to a hundredfold, in ratios. It is the limit in a group whose median is itself on the wrong scale.
_HALFWAY = 10.0
_SHORTEST_RUN = 3
_LARGE_SHARE, _FEWEST_IN_SHARE = 0.1, 5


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
    wrong |= _median_off_scale(rates.where(typical), groups, median, declared)
    usual = looked_up(groups, median.mask(wrong).fillna(declared["level"]))
    limit = looked_up(groups, pd.Series(np.where(wrong, _HALFWAY, FAR_OFF), index=wrong.index))
    return pd.DataFrame({"usual": usual, "off": ratio(np.log(rates / usual), np.log(limit))})


def _median_off_scale(rates: pd.Series, groups: pd.Series, median: pd.Series, declared: pd.DataFrame) -> pd.Series:
    """Flag the groups whose median rate is on the wrong scale, such as cents, while some rates fit the bounds."""
    far = ~ratio(median, declared["level"]).between(1 / _HALFWAY, _HALFWAY)
    suspect = far & ((ratio(median, declared["floor"]) < 1) | (ratio(median, declared["ceiling"]) > 1))
    suspects = groups[groups.isin(suspect.index[suspect])]
    rates = rates[suspects.index]
    fits = rates.between(looked_up(suspects, declared["floor"]), looked_up(suspects, declared["ceiling"]))
    apart = ~ratio(rates, looked_up(suspects, median)).between(1 / FAR_OFF, FAR_OFF)
    return suspect & suspect.index.isin(suspects[fits & apart].unique())


def in_a_pattern(tiny: pd.Series, properties: pd.Series, booked: pd.Series) -> pd.Series:
    """Flag tiny rates that suggest a slipped scale: most of a property's latest bookings, or a large share of all."""
    if not tiny.any():
        return tiny
    days = tiny.groupby([properties, booked]).agg(["sum", "size"]).sort_index(ascending=False)
    since = days.groupby(level=0).cumsum()
    runs = since[(days["sum"] > 0) & (since["sum"] >= _SHORTEST_RUN) & (2 * since["sum"] > since["size"])]
    run_start = pd.Series(runs.index.get_level_values(1), index=runs.index.get_level_values(0)).groupby(level=0).min()
    by_property = tiny.groupby(properties)
    many = (by_property.transform("sum") >= _FEWEST_IN_SHARE) & (by_property.transform("mean") >= _LARGE_SHARE)
    return tiny & (many | (booked >= looked_up(properties, run_start)))
