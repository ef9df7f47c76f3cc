"""Keep one property dearer than another: find the nights to compare, and the properties to price together."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from nightrate.models.core.keys import NOWHERE, places_in
from nightrate.models.core.rule import Rule
from nightrate.models.rules.coverage import NO_RULE, Coverage

Pairs = tuple[np.ndarray, ...]  # of one tier: the arrays `upper`, `lower` and `ratio`

_SAME_NIGHT = ["property_id", "night", "currency"]
_NAMES_ANOTHER = re.compile(r"(?<=^Minimum price) \((.*, )?([\d.]+% above|not below) .*\)$", re.DOTALL)


def without_other_property(bound_by: str | None) -> str | None:
    """Replace a mention of another property in a minimum price's label with "(set by a rule)", for privacy."""
    return bound_by and _NAMES_ANOTHER.sub(" (set by a rule)", bound_by)


def pairs_of(coverage: Coverage, nights: pd.DataFrame) -> list[Pairs]:
    """Pair each night that a rule keeps dearer (`upper`) with the other property's (`lower`) and their least `ratio`.

    Nights on which the rules go round in a circle are left out, since no prices could satisfy them.
    """
    winner = coverage.winner("above")
    upper = np.flatnonzero(winner != NO_RULE)
    if not len(upper):
        return []
    rules = enumerate(coverage.rules)
    rows = [(at, name, 1 + (rule.above_by or 0) / 100) for at, rule in rules for name in rule.above or ()]
    stated = pd.DataFrame(rows, columns=["rule", "property_id", "ratio"])
    pairs = nights[["night", "currency"]].take(upper).assign(upper=upper, rule=winner[upper]).merge(stated, on="rule")
    pairs["lower"] = places_in(nights[_SAME_NIGHT], pairs[_SAME_NIGHT], _SAME_NIGHT)
    pairs = pairs.loc[pairs["lower"] != NOWHERE, ["upper", "lower", "ratio"]]
    return [tuple(tier[name].to_numpy() for name in tier) for tier in tiers(pairs)]


def tiers(pairs: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield pairs of dearer and cheaper nights in tiers, so that each `lower` price is final before it is used."""
    while len(pairs):
        waits = pairs["upper"].isin(pairs["upper"][pairs["lower"].isin(pairs["upper"])])
        if waits.all():
            return
        yield pairs[~waits]
        pairs = pairs[waits]


def priced_together(rules: Sequence[Rule], ids: pd.Series, most: int) -> list[np.ndarray]:
    """Split the positions of `ids` into slices of about `most`, keeping together all that a rule compares."""
    place, leader = {name: position for position, name in enumerate(ids)}, np.arange(len(ids))
    for rule in rules:
        if rule.above and (named := [place[name] for name in (*rule.above, *(rule.properties or ())) if name in place]):
            leader[np.isin(leader, leader[named])] = leader[named].min()
    order = np.argsort(leader, kind="stable")
    number = np.searchsorted(leader[order], leader[order]) // most
    return [np.sort(part) for part in np.split(order, np.flatnonzero(np.diff(number)) + 1)]
