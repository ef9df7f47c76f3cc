"""Which rule has the say on each night."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from nightrate.models.core.days import to_day, weekday
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.pricing.rules.rule import LAYERS, WEEKDAYS, Rule

NO_RULE = -1


class Coverage:
    """A winner is a rule's position for each night, or NO_RULE."""

    def __init__(self, rules: Sequence[Rule], nights: pd.DataFrame) -> None:
        self.rules, self._nights = rules, nights
        self._winners: dict[tuple[str, int | None], np.ndarray] = {}
        for position in sorted(range(len(rules)), key=lambda position: rules[position].rank):
            rule = rules[position]
            rows = self._covered(rule)
            for effect in ("percent", "min_price", "max_price", "max_move", "step", "min_stay", "auto_approve"):
                if getattr(rule, effect) is not None:
                    key = (effect, _layer(rule) if effect == "percent" else None)
                    if key not in self._winners:
                        self._winners[key] = np.full(len(nights), NO_RULE, dtype=np.int32)
                    self._winners[key][rows] = position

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
        night, lead, gap = (self._nights[name].to_numpy()[rows] for name in ("night", "lead", "gap_nights"))
        holds = _in_dates(rule, night)
        if rule.weekdays:
            holds &= np.isin(weekday(night), [WEEKDAYS.index(day) for day in rule.weekdays])
        if rule.within_days is not None:
            holds &= lead <= rule.within_days
        if rule.beyond_days is not None:
            holds &= lead > rule.beyond_days
        if rule.gap_nights:
            holds &= (gap > 0) & (gap <= rule.gap_nights)
        return rows[holds]

    @cached_property
    def _rows_of_property(self) -> dict:
        return self._nights.groupby("property_id").indices

    @cached_property
    def _rows_of_cluster(self) -> dict:
        return self._nights.groupby("cluster_id").indices


def _layer(rule: Rule) -> int:
    return next(layer for layer, kinds in enumerate(LAYERS) if rule.kind in kinds)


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
        if unknown := [name for name in rule.properties or rule.clusters or () if name not in known[column]]:
            message = (
                f"Rule {number} ({rule.label}) names {', '.join(map(repr, unknown))}, which is no {column} in "
                "properties, so it does nothing there. Correct it in the settings."
            )
            findings.append(Finding("rule_unmatched", Effect.NOTED, message))
    return findings
