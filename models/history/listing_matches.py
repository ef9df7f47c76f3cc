"""Find the listings that several files call by different names, from their stays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import pdtr  # the Poisson distribution function, without the slow import of scipy.stats

from nightrate.models.core import wording

MOST_LISTINGS = 1_000  # every pair is compared
_DAYS = 1_100  # of stays, up to the latest
_FALSE_MATCHES = 0.05  # expected by chance, for each listing
_TOLERATED = 0.1  # of the clashes that two different homes would have: altered stays and double bookings
_DATES = ["check_in", "check_out"]
_MATCH = ["listing", "same_as", "reason"]


def match_listings(files: Sequence[pd.DataFrame], preferred: Sequence[str] = ()) -> pd.DataFrame:
    """Return a row for each `listing` that seems the `same_as` another, with the `reason` in words.

    Two listings match if they share reservation codes, or if their stays clash far less often than two homes' would.
    Listings of one file never match. A group goes by a `preferred` name, or else by the one with the most stays.
    """
    if len(files) < 2:
        return pd.DataFrame(columns=_MATCH, dtype="str")
    stays = pd.concat([rows.assign(file=number) for number, rows in enumerate(files)], ignore_index=True)
    stays = stays.dropna(subset=["property_id", *_DATES])
    files_of = stays.groupby("property_id")["file"].agg(set).to_dict()
    stays = stays[(stays["status"] == "confirmed") & (stays["check_out"] > stays["check_in"])]
    stays = stays.sort_values("booked_on").drop_duplicates(["property_id", "reservation_id"])
    sizes = stays["property_id"].value_counts()
    groups, reasons = {name: [name] for name in sizes.index}, dict[str, str]()
    for first, second, reason in _evidence(stays) if 1 < len(sizes) <= MOST_LISTINGS else ():
        own, other = (set().union(*(files_of[name] for name in groups[side])) for side in (first, second))
        if own.isdisjoint(other):
            joined = groups[first] + groups[second]
            groups |= dict.fromkeys(joined, joined)
            reasons = {first: reason.format(second), second: reason.format(first)} | reasons
    heads = {name: max(groups[name], key=lambda one: (one in preferred, sizes[one], one)) for name in sorted(reasons)}
    found = [(name, head, reasons[name]) for name, head in heads.items() if head != name]
    return pd.DataFrame(found, columns=_MATCH, dtype="str")


def _evidence(stays: pd.DataFrame) -> list[tuple[str, str, str]]:
    """Return the pairs of listings whose stays show them to be one home, surest first, each with a reason template."""
    stays = stays[stays["check_in"] > stays["check_in"].quantile(0.99) - pd.Timedelta(days=_DAYS)]
    codes, names = pd.factorize(stays["property_id"], sort=True)
    stays = stays.assign(listing=codes)
    by_code = _shared(stays.dropna(subset="reservation_id"), ["reservation_id", *_DATES], len(names))
    stays = stays.drop_duplicates(["listing", *_DATES])
    shared, (clashes, expected) = _shared(stays, _DATES, len(names)), _clashes(stays, len(names))
    # A stay that both list is a clash from either side. A few such stays are chance, and many are a copy.
    copied = 2 * shared >= 0.8 * clashes
    clashes = np.where(copied, clashes - 2 * shared, clashes)
    chance = np.where(clashes <= _TOLERATED * expected, pdtr(clashes, expected) * (len(names) - 1), 1)
    chance[by_code > 0] = -by_code[by_code > 0]
    found = []
    for pair in sorted(zip(*np.nonzero(np.triu(chance < _FALSE_MATCHES, 1)), strict=True), key=chance.__getitem__):
        if common := int(max(by_code[pair], shared[pair] * copied[pair])):
            reason = f"It shares {wording.count(common, 'stay')} with {{}}."
        else:
            overlaps = f"{clashes[pair]:,.0f}, where two homes would have about {expected[pair]:,.0f}"
            reason = f"Its stays fall in the gaps of {{}} (overlaps: {overlaps})."
        found.append((names[pair[0]], names[pair[1]], reason))
    return found


def _shared(stays: pd.DataFrame, key: list[str], listings: int) -> np.ndarray:
    """Count, as listings × listings, the pairs of stays with equal `key` columns and no conflict in booking date."""
    repeated = stays.loc[stays.duplicated(key, keep=False), [*key, "listing", "booked_on"]]
    pairs = repeated.merge(repeated, on=key)
    pairs = pairs[~((pairs["booked_on_x"] - pairs["booked_on_y"]).dt.days.abs() > 1)]
    counts = np.zeros((listings, listings))
    np.add.at(counts, (pairs["listing_x"], pairs["listing_y"]), 1)
    return counts


def _clashes(stays: pd.DataFrame, listings: int) -> tuple[np.ndarray, np.ndarray]:
    """Count the arrivals on a night that the other listing has sold, and those expected of independent calendars.

    The expectation is arrivals times the other's occupancy, over the days that both cover. Shapes: listings × listings.
    """
    first, last = ((stays[day] - stays["check_in"].min()).dt.days.clip(upper=2 * _DAYS) for day in _DATES)
    arrivals, departures = np.zeros((2, listings, last.max() + 1), np.float32)
    np.add.at(arrivals, (stays["listing"], first), 1)
    np.add.at(departures, (stays["listing"], last), 1)
    sold = ((arrivals - departures).cumsum(axis=1) > 0).astype(np.float32)
    covered = np.maximum.accumulate(sold, axis=1) * np.maximum.accumulate(sold[:, ::-1], axis=1)[:, ::-1]
    clashes = arrivals @ sold.T
    expected = (arrivals @ covered.T) * (covered @ sold.T) / np.maximum(covered @ covered.T, 1)
    return clashes + clashes.T, expected + expected.T
