"""Find rules that do not do what they say: those that never win, and bounds that a property's own overrule."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from functools import cache

import numpy as np
import pandas as pd

from nightrate.models.core.days import to_day
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.rule import Rule, tags_in
from nightrate.models.rules.above import tiers
from nightrate.models.rules.coverage import at_distance, contests_of, on_dates, winners

LOOKAHEAD = 1096  # nights. Beyond the longest horizon, so that next year's event is not reported.
_NAMED = 3


def rule_findings(rules: Sequence[Rule], properties: pd.DataFrame, as_of: pd.Timestamp, horizon: int) -> list[Finding]:
    """Report the rules that name nothing, never win or are overruled.

    A rule is judged on any morning to come and with any bookings, so a gap rule is not idle for lack of a gap.
    """
    if not rules:
        return []
    properties = properties.dropna(subset="property_id").drop_duplicates("property_id", keep="last")
    outcome = _Outcome(rules, properties, to_day(as_of), horizon)
    findings = unmatched(rules, properties)
    for position, rule in enumerate(rules):
        findings += [_noted("rule_never_wins", rule, position, why) for why in _idle(rule, position, outcome, horizon)]
        for key in ("min_price", "max_price"):
            if rows := outcome.wins.get((position, key)):
                overruled = _overruled(rule, key, properties.take(rows))
                findings += [_noted("rule_overruled", rule, position, words) for words in overruled]
    return findings + _uncomparable(rules, properties, outcome)


def unmatched(rules: Sequence[Rule], properties: pd.DataFrame) -> list[Finding]:
    """Return a finding for each rule that names a property, a cluster or a tag which the portfolio lacks."""
    known = {column: set(properties[column]) for column in ("property_id", "cluster_id")}
    tags = {tag for cell in properties.get("tags", ()) for tag in tags_in(cell)}
    findings = []
    for position, rule in enumerate(rules):
        if unknown := ", ".join(repr(tag) for tag in rule.tags or () if tag not in tags):
            cure = "Correct it in the settings, or add it to a property's tags."
            words = f"names the tag {unknown}, which no property has. {cure}"
            findings.append(_noted("rule_unmatched", rule, position, words))
        column = "property_id" if rule.properties else "cluster_id"
        named = *(rule.properties or rule.clusters or ()), *(rule.above or ())
        if unknown := ", ".join(repr(name) for name in named if name not in known[column]):
            words = f"names {unknown}, which is no {column} in properties, so it does nothing there."
            findings.append(_noted("rule_unmatched", rule, position, f"{words} Correct it in the settings."))
    return findings


def _noted(code: str, rule: Rule, position: int, words: str) -> Finding:
    """Return a finding whose message names the rule and goes on with `words`."""
    return Finding(code, Effect.NOTED, f"Rule {position + 1} ({rule.label}) {words}")


class _Outcome:
    """Which rules win, worked out once for each set of rules that some property has, on one night of each kind."""

    def __init__(self, rules: Sequence[Rule], properties: pd.DataFrame, today: int, horizon: int) -> None:
        """Work out for which properties each rule wins on some night, and which other rules beat it."""
        self.wins: dict[tuple[int, str], list[int]] = defaultdict(list)  # by rule and key: rows of `properties`
        self.beaten_by: dict[tuple[int, str], set[int]] = defaultdict(set)
        self.in_scope: set[int] = set()
        self.dates = cache(lambda rule: on_dates(rule, today + np.arange(LOOKAHEAD)))
        for positions, rows in _by_rules(rules, properties).items():
            self.in_scope.update(positions)
            own = [rules[position] for position in positions]
            covered, nights = self._kinds_of_night(own, horizon)
            won = winners(own, covered.__getitem__, nights)
            for place, rule in enumerate(own):
                for contest in contests_of(rule):
                    holders = {positions[holder] for holder in np.unique(won[contest][covered[rule]])}
                    self.beaten_by[positions[place], contest[0]] |= holders - {positions[place]}
                    if positions[place] in holders:
                        self.wins[positions[place], contest[0]] += rows

    def _kinds_of_night(self, rules: list[Rule], horizon: int) -> tuple[dict[Rule, np.ndarray], int]:
        """Enumerate the mixes of date, lead time, gap and occupancy. Return those each rule covers, and the total."""
        kind = np.zeros(LOOKAHEAD, dtype=np.int64)
        for rule in rules:
            kind = pd.factorize(2 * kind + self.dates(rule))[0]
        edges = {days + 1 for rule in rules for days in (rule.within_days, rule.beyond_days) if days is not None}
        edges |= {rule.window for rule in rules if rule.window}
        leads, gaps = [0, *(edge for edge in edges if edge < horizon)], {0, *(rule.gap_nights or 0 for rule in rules)}
        # A situation is that of one rule's occupancy and cover, or of none. The rules with wider ones hold in it too.
        situations = [None, *(rule for rule in rules if rule.window or rule.away_until)]
        days = np.unique(kind, return_index=True)[1]
        day, lead, gap, situation = map(np.ravel, np.meshgrid(days, leads, list(gaps), range(len(situations))))
        holds = {rule: np.array([_holds_whenever(rule, other) for other in situations])[situation] for rule in rules}
        covered = {rule: self.dates(rule)[day] & at_distance(rule, lead, gap) & holds[rule] for rule in rules}
        return {rule: np.flatnonzero(nights) for rule, nights in covered.items()}, len(day)


def _holds_whenever(rule: Rule, other: Rule | None) -> bool:
    """Test whether a rule's conditions on occupancy and the host's absence hold whenever those of `other` do."""
    if other is None:
        return not (rule.window or rule.away_until)
    occupancy = not rule.window or (
        rule.window == other.window
        and (rule.occupancy_below or 2) >= (other.occupancy_below or 2)
        and (rule.occupancy_above is None or (other.occupancy_above or 0) >= rule.occupancy_above)
        and (rule.occupancy_above is None or other.occupancy_above is not None)
    )
    starts = (rule.away_from or date.min) <= (other.away_from or date.min)
    return occupancy and starts and (rule.away_until or date.max) >= (other.away_until or date.max)


def _by_rules(rules: Sequence[Rule], properties: pd.DataFrame) -> dict[tuple[int, ...], list[int]]:
    """Group the rows of `properties` by the positions of the rules that cover them."""
    scopes: dict[tuple[str, str], set[int]] = defaultdict(set)
    for position, rule in enumerate(rules):
        column = "property" if rule.properties else "cluster" if rule.clusters else "all"
        for name in rule.properties or rule.clusters or ("",):
            scopes[column, name].add(position)
    rows = defaultdict(list)
    tagged = properties.reindex(columns=["property_id", "cluster_id", "tags"])
    for row, (name, cluster, tags) in enumerate(tagged.itertuples(index=False)):
        positions = sorted(scopes["all", ""] | scopes["cluster", cluster] | scopes["property", name])
        rows[tuple(position for position in positions if rules[position].matches_tags(tags))].append(row)
    return rows


def _idle(rule: Rule, position: int, outcome: _Outcome, horizon: int) -> Iterator[str]:
    """Yield a message if a rule, or one of its effects, applies on no night, with the reason."""
    keys = [key for key, _ in contests_of(rule)]
    lost = [key for key in keys if (position, key) not in outcome.wins]
    if not lost or position not in outcome.in_scope:  # `unmatched` reports its names
        return
    if rivals := sorted({rival + 1 for key in lost for rival in outcome.beaten_by[position, key]}):
        written = " and ".join("rounding" if key == "step" else key for key in lost)
        what = "wins on no night" if lost == keys else f"sets the {written} of no night"
        who = f"rule {rivals[0]} wins" if len(rivals) == 1 else f"rules {_first_few(list(map(str, rivals)))} win"
        yield f"{what}, because {who} wherever it applies. Narrow the winner, or remove what does nothing."
    elif outcome.dates(rule).any():
        yield f"wins on no night, because only {horizon} nights are priced. Lower beyond_days, or raise horizon."
    else:
        yield "wins on no night, because none in the next three years is on its dates. Correct them, or remove it."


def _overruled(rule: Rule, key: str, properties: pd.DataFrame) -> Iterator[str]:
    """Yield a message for the properties whose own bounds overrule the rule's minimum or maximum price, `key`."""
    bound, usable = getattr(rule, key), properties[properties["min_price"] <= properties["max_price"]]
    for own, outside, cure in (
        ("min_price", usable["min_price"] > bound, "Lower"),
        ("max_price", usable["max_price"] < bound, "Raise"),
    ):
        if outside.any():
            rows = usable[outside].sort_values("property_id")
            names = [f"{name!r} ({limit:.12g})" for name, limit in zip(rows["property_id"], rows[own], strict=True)]
            yield (
                f"has the {key} {bound:.12g}, which the {own} of {_first_few(names)} overrules: a rule only narrows a "
                f"property's own bounds. {cure} that {own} in properties, or change the rule."
            )


def _uncomparable(rules: Sequence[Rule], properties: pd.DataFrame, outcome: _Outcome) -> list[Finding]:
    """Report the `above` rules that compare two currencies, or that go round in a circle on some date."""
    ids = properties["property_id"].tolist()
    currency = dict(zip(ids, properties["currency"].str.strip().str.upper(), strict=True))
    stated = [
        (position, ids[row], lower)
        for position, rule in enumerate(rules)
        for row in outcome.wins.get((position, "above"), ())
        for lower in rule.above or ()
        if lower in currency
    ]
    faults = {
        position: f"compares {upper!r} with {lower!r}, whose currency differs, so it does nothing there. Remove one."
        for position, upper, lower in stated
        if currency[upper] != currency[lower]
    }
    pairs = pd.DataFrame(stated, columns=["rule", "upper", "lower"])
    # The rules are few that remain when dates are ignored, so only those are looked at day by day.
    suspects = _unsettled(pairs)
    active = np.array([outcome.dates(rules[position]) for position in suspects["rule"]], dtype=bool)
    for together in np.unique(active, axis=1).T if len(suspects) else ():
        for position, upper, lower in _unsettled(suspects[together]).itertuples(index=False):
            faults[position] = (
                f"keeps {upper!r} above {lower!r}, but such rules go round in a circle, so it does nothing where "
                "they overlap. Remove one of them."
            )
    return [_noted("rule_never_wins", rules[position], position, words) for position, words in sorted(faults.items())]


def _unsettled(pairs: pd.DataFrame) -> pd.DataFrame:
    """Return the pairs of dearer and cheaper properties that form a circle, or depend on one."""
    return pairs.drop([label for tier in tiers(pairs) for label in tier.index])


def _first_few(names: list[str]) -> str:
    """Join the first few names for a message and count the rest, such as "a, b, c and 12 more"."""
    shown = names if len(names) <= _NAMED + 1 else [*names[:_NAMED], f"{len(names) - _NAMED:,} more"]
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"
