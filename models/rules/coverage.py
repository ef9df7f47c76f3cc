"""Decide, for each night and each effect, which of the rules that cover the night wins."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from nightrate.models.core.days import to_day, weekday
from nightrate.models.core.rule import LAYERS, SETTLED, WEEKDAYS, Rule
from nightrate.models.history.log import Log

NO_RULE = -1

Contest = tuple[str, int | None]  # an effect, and for `percent` its layer


class Coverage:
    """The winning rules of a frame of nights. A winner holds a rule's position for each night, or NO_RULE.

    The frame has `property_id`, `cluster_id`, `tags`, `night`, `lead` and `gap_nights`. A rule by occupancy covers
    nothing unless the frame also has its column from `sold_shares`.
    """

    def __init__(self, rules: Sequence[Rule], nights: pd.DataFrame) -> None:
        """Work out which rule wins each effect on each night."""
        self.rules, self._nights = rules, nights
        self._groups: dict[str, dict] = {}
        self._winners = winners(rules, self._covered, len(nights))

    def winner(self, effect: str, layer: int | None = None) -> np.ndarray:
        """Return, per night, the index of the pricing rule that sets `effect`, such as "min_price", or NO_RULE."""
        return self._winners.get((effect, layer), np.broadcast_to(NO_RULE, len(self._nights)))

    def value(self, effect: str, winner: np.ndarray | None = None) -> np.ndarray:
        """Return each night's value of this effect in the rule that wins it, or NaN."""
        values = np.array([*(getattr(rule, effect) for rule in self.rules), None], dtype=float)
        return values[self.winner(effect) if winner is None else winner]

    def adjustments(self) -> list[np.ndarray]:
        """Return each night's winning rule for each layer of percentage adjustments, such as season or weekday."""
        return [self.winner("percent", layer) for layer in range(len(LAYERS)) if ("percent", layer) in self._winners]

    def _covered(self, rule: Rule) -> np.ndarray:
        """Return the row numbers of the nights that match the rule's properties, clusters, tags and conditions."""
        rows = np.arange(0 if rule.properties or rule.clusters else len(self._nights))
        if names := rule.properties or rule.clusters:
            rows_of = self._rows_by("property_id" if rule.properties else "cluster_id")
            rows = np.concatenate([rows_of.get(name, rows) for name in names])
        if rule.tags:
            tagged = [found for tags, found in self._rows_by("tags").items() if rule.matches_tags(tags)]
            rows = np.intersect1d(rows, np.concatenate([rows[:0], *tagged]))
        if not len(rows):
            return rows
        night, lead, gap = (self._nights[name].to_numpy()[rows] for name in ("night", "lead", "gap_nights"))
        holds = on_dates(rule, night) & at_distance(rule, lead, gap)
        if rule.window:  # the limits of the share sold are themselves excluded
            share = optional(self._nights, rule.share_column)[rows]
            holds &= share < (rule.occupancy_below or np.inf)
            holds &= share > (-1 if rule.occupancy_above is None else rule.occupancy_above)
        if rule.away_until:  # the run's day counts, and both ends are included
            first, last = (np.datetime64(day).astype(int) for day in (rule.away_from or date.min, rule.away_until))
            holds &= (night - lead >= first) & (night - lead <= last)
        return rows[holds]

    def _rows_by(self, column: str) -> dict:
        """Map each value of a column, such as `cluster_id`, to the row numbers of its nights."""
        if column not in self._groups:
            self._groups[column] = self._nights.groupby(column).indices if column in self._nights else {}
        return self._groups[column]


def optional(nights: pd.DataFrame, name: str) -> np.ndarray:
    """Return a column of numbers, or NaN for every night if the frame lacks it."""
    return nights[name].to_numpy(dtype=float) if name in nights else np.broadcast_to(np.nan, len(nights))


def winners(rules: Sequence[Rule], covered: Callable[[Rule], np.ndarray], nights: int) -> dict[Contest, np.ndarray]:
    """Return, for each effect such as a minimum price, the position of the rule that wins each night.

    A rule takes nights from rules of lower rank, except from a narrower step. A season gives way to an event.
    """
    unclaimed = partial(np.full, nights, NO_RULE, dtype=np.int32)
    won: dict[Contest, np.ndarray] = defaultdict(unclaimed)
    events: dict[Contest, np.ndarray] = defaultdict(unclaimed)

    for position in sorted(range(len(rules)), key=lambda position: rules[position].rank):
        rule = rules[position]
        covers = covered(rule)
        for contest in contests_of(rule):
            winner = won[contest]
            holders = winner[covers]
            narrower = [held for held in pd.unique(holders) if held != NO_RULE and rule.gives_way_to(rules[held])]
            rows = covers[~np.isin(holders, narrower)] if narrower else covers
            winner[rows] = position
            if rule.is_event:
                events[contest][rows] = position
            elif rule.gives_way_to_events and contest in events:
                event = events[contest][rows]
                winner[rows] = np.where(event == NO_RULE, position, event)
    return dict(won)


def contests_of(rule: Rule) -> list[Contest]:
    """List what a rule sets, such as a minimum price, as (setting, layer). Only `percent` has a stacking layer."""
    layer = next(layer for layer, kinds in enumerate(LAYERS) if rule.kind in kinds)
    return [(effect, layer if effect == "percent" else None) for effect in SETTLED if getattr(rule, effect) is not None]


def on_dates(rule: Rule, night: np.ndarray) -> np.ndarray:
    """Test whether each night meets the rule's conditions that the calendar alone decides."""
    if rule.first is None or rule.last is None:
        holds = np.ones(len(night), dtype=bool)
    elif rule.is_event:
        holds = (night >= to_day(pd.Timestamp(rule.first))) & (night <= to_day(pd.Timestamp(rule.last)))
    else:  # the dates recur every year
        codes, days = pd.factorize(night)
        dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
        day = np.asarray(dates.month * 100 + dates.day)
        first, last = (int(text.replace("-", "")) for text in (rule.first, rule.last))
        holds = ((day >= first) & (day <= last) if first <= last else (day >= first) | (day <= last))[codes]
    if rule.weekdays:
        holds &= np.isin(weekday(night), [WEEKDAYS.index(day) for day in rule.weekdays])
    return holds


def at_distance(rule: Rule, lead: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Test whether each night meets the rule's conditions on lead time and gaps, which change every morning."""
    holds = np.ones(len(lead), dtype=bool)
    if rule.within_days is not None:
        holds &= lead <= rule.within_days
    if rule.beyond_days is not None:
        holds &= lead > rule.beyond_days
    if rule.gap_nights:
        holds &= (gap > 0) & (gap <= rule.gap_nights)
    if rule.window:
        holds &= lead < rule.window
    return holds


def gap_lengths(free: np.ndarray) -> np.ndarray:
    """Return the length of each run of free nights that a taken one ends, else 0, as properties × coming nights."""
    end = free.shape[1]
    column = np.arange(end, dtype=np.int32)
    before = np.maximum.accumulate(np.where(free, -1, column), axis=1)
    after = np.minimum.accumulate(np.where(free, end, column)[:, ::-1], axis=1)[:, ::-1]
    return np.where(free & (after < end), after - before - 1, 0)


def sold_shares(log: Log, nights: pd.DataFrame, rules: Sequence[Rule]) -> dict[str, np.ndarray]:
    """Return the share sold of each property's next N nights, as a column for each N that a rule depends on.

    The share comes from the books, so it does not depend on how many nights are priced. Blocked nights count neither
    as sold nor as unsold, and a window with nothing but blocks has NaN.
    """
    windows = {rule.share_column: rule.window for rule in rules if rule.window}
    if not windows:
        return {}
    prop, morning = nights["property"].to_numpy(), (nights["night"] - nights["lead"]).to_numpy() - log.span.first
    books = log.books.sold, log.portfolio.rooms[:, None] - log.books.blocked
    sums = [np.pad(np.cumsum(units, axis=1), ((0, 0), (1, 0))) for units in books]
    shares = {}
    for column, days in windows.items():
        sold, on_sale = (total[prop, morning + days] - total[prop, morning] for total in sums)
        shares[column] = sold / np.where(on_sale > 0, on_sale, np.nan)
    return shares
