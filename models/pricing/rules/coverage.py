"""Which rule has the say on each night."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from nightrate.models.core.days import to_day, weekday
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.pricing.rules.rule import LAYERS, SETTLED, WEEKDAYS, Rule

NO_RULE = -1

Contest = tuple[str, int | None]  # an effect, and for `percent` its layer


class Coverage:
    """A winner is a rule's position for each night, or NO_RULE."""

    def __init__(self, rules: Sequence[Rule], nights: pd.DataFrame) -> None:
        self.rules, self._nights = rules, nights
        self._winners = winners(rules, self._covered, len(nights))

    def winner(self, effect: str, layer: int | None = None) -> np.ndarray:
        return self._winners.get((effect, layer), np.broadcast_to(NO_RULE, len(self._nights)))

    def value(self, effect: str, winner: np.ndarray | None = None) -> np.ndarray:
        """What the winning rule says, or NaN."""
        values = np.array([*(getattr(rule, effect) for rule in self.rules), None], dtype=float)
        return values[self.winner(effect) if winner is None else winner]

    def adjustments(self) -> list[np.ndarray]:
        """The winners of the layers in use, in the order in which they apply."""
        return [self.winner("percent", layer) for layer in range(len(LAYERS)) if ("percent", layer) in self._winners]

    def _covered(self, rule: Rule) -> np.ndarray:
        rows = np.arange(0 if rule.properties or rule.clusters else len(self._nights))
        if names := rule.properties or rule.clusters:
            rows_of = self._rows_of_property if rule.properties else self._rows_of_cluster
            rows = np.concatenate([rows_of.get(name, rows) for name in names])
        if not len(rows):
            return rows
        night, lead, gap = (self._nights[name].to_numpy()[rows] for name in ("night", "lead", "gap_nights"))
        return rows[on_dates(rule, night) & at_distance(rule, lead, gap)]

    @cached_property
    def _rows_of_property(self) -> dict:
        return self._nights.groupby("property_id").indices

    @cached_property
    def _rows_of_cluster(self) -> dict:
        return self._nights.groupby("cluster_id").indices


def winners(rules: Sequence[Rule], covered: Callable[[Rule], np.ndarray], nights: int) -> dict[Contest, np.ndarray]:
    """Each rule takes its rows from lower ranks, except from a narrower step. A season hands them to an event."""
    won: dict[Contest, np.ndarray] = {}
    events: dict[Contest, np.ndarray] = {}

    def column(of: dict[Contest, np.ndarray], contest: Contest) -> np.ndarray:
        if contest not in of:
            of[contest] = np.full(nights, NO_RULE, dtype=np.int32)
        return of[contest]

    for position in sorted(range(len(rules)), key=lambda position: rules[position].rank):
        rule = rules[position]
        covers = covered(rule)
        for contest in contests_of(rule):
            winner = column(won, contest)
            holders = winner[covers]
            narrower = [held for held in pd.unique(holders) if held != NO_RULE and rule.gives_way_to(rules[held])]
            rows = covers[~np.isin(holders, narrower)] if narrower else covers
            winner[rows] = position
            if rule.is_event:
                column(events, contest)[rows] = position
            elif rule.gives_way_to_events and contest in events:
                event = events[contest][rows]
                winner[rows] = np.where(event == NO_RULE, position, event)
    return won


def contests_of(rule: Rule) -> list[Contest]:
    layer = next(layer for layer, kinds in enumerate(LAYERS) if rule.kind in kinds)
    return [(effect, layer if effect == "percent" else None) for effect in SETTLED if getattr(rule, effect) is not None]


def on_dates(rule: Rule, night: np.ndarray) -> np.ndarray:
    """Whether each night meets the conditions that the calendar alone decides."""
    holds = _in_dates(rule, night)
    if rule.weekdays:
        holds &= np.isin(weekday(night), [WEEKDAYS.index(day) for day in rule.weekdays])
    return holds


def at_distance(rule: Rule, lead: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Whether each night meets the conditions that change from morning to morning."""
    holds = np.ones(len(lead), dtype=bool)
    if rule.within_days is not None:
        holds &= lead <= rule.within_days
    if rule.beyond_days is not None:
        holds &= lead > rule.beyond_days
    if rule.gap_nights:
        holds &= (gap > 0) & (gap <= rule.gap_nights)
    return holds


def _in_dates(rule: Rule, night: np.ndarray) -> np.ndarray:
    if rule.first is None or rule.last is None:
        return np.ones(len(night), dtype=bool)
    if rule.is_event:
        return (night >= to_day(pd.Timestamp(rule.first))) & (night <= to_day(pd.Timestamp(rule.last)))
    codes, days = pd.factorize(night)
    dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
    day = np.asarray(dates.month * 100 + dates.day)
    first, last = (int(text.replace("-", "")) for text in (rule.first, rule.last))
    return ((day >= first) & (day <= last) if first <= last else (day >= first) | (day <= last))[codes]


def gap_lengths(free: np.ndarray) -> np.ndarray:
    """For properties × nights from tonight: the length of each run of free nights that a taken one ends, else 0."""
    end = free.shape[1]
    column = np.arange(end, dtype=np.int32)
    before = np.maximum.accumulate(np.where(free, -1, column), axis=1)
    after = np.minimum.accumulate(np.where(free, end, column)[:, ::-1], axis=1)[:, ::-1]
    return np.where(free & (after < end), after - before - 1, 0)


def unmatched(rules: Sequence[Rule], properties: pd.DataFrame) -> list[Finding]:
    """A finding for each rule that names a property or a cluster which the portfolio lacks."""
    known = {column: set(properties[column]) for column in ("property_id", "cluster_id")}
    findings = []
    for number, rule in enumerate(rules, start=1):
        column = "property_id" if rule.properties else "cluster_id"
        named = *(rule.properties or rule.clusters or ()), *(rule.above or ())
        if unknown := [name for name in named if name not in known[column]]:
            message = (
                f"Rule {number} ({rule.label}) names {', '.join(map(repr, unknown))}, which is no {column} in "
                "properties, so it does nothing there. Correct it in the settings."
            )
            findings.append(Finding("rule_unmatched", Effect.NOTED, message))
    return findings
