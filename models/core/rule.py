"""Define and validate one rule as the host writes it: where and when it holds, and what it does."""

import re
from collections.abc import Iterable
from datetime import date
from difflib import get_close_matches
from functools import lru_cache
from math import inf
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

Boldness = Literal["cautious", "balanced", "bold"]

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
NUMBERS = ("percent", "min_price", "max_price", "max_move", "round_to", "ending", "min_stay", "auto_approve")
EFFECTS = (*NUMBERS, "boldness")
# What is settled separately on each night. `step` stands for `round_to` and `ending`.
SETTLED = ("percent", "min_price", "max_price", "max_move", "step", "min_stay", "auto_approve", "above", "boldness")
# Adjustments of different layers multiply. Within a layer, one rule wins.
LAYERS = (("Rule",), ("Season", "Event"), ("Weekday",), ("Last minute", "Far out"), ("Gap",), ("Occupancy",))
OCCUPANCY_DAYS = 30
_YEARLY = re.compile(r"\d\d-\d\d")
_LEAP_YEAR = 2000


@lru_cache(maxsize=4096)
def tags_in(text: object) -> tuple[str, ...]:
    """Return the distinct tags in lower case and with single spaces. An empty cell has none."""
    words = text.split(",") if isinstance(text, str) else ()
    return tuple(dict.fromkeys(filter(None, (" ".join(word.split()).casefold() for word in words))))


class Rule(BaseModel):
    """One rule of the settings: its scope, its conditions and its effects. docs/guide/rules.md has the keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, serialize_by_alias=True
    )

    name: str = Field("", max_length=60)
    properties: tuple[str, ...] | None = Field(None, min_length=1)
    clusters: tuple[str, ...] | None = Field(None, min_length=1)
    tags: tuple[str, ...] | None = Field(None, min_length=1)

    first: str | None = Field(None, alias="from")
    last: str | None = Field(None, alias="to")
    weekdays: tuple[str, ...] | None = Field(None, min_length=1)
    within_days: int | None = Field(None, ge=0, le=1095)
    beyond_days: int | None = Field(None, ge=0, le=1095)
    gap_nights: int | None = Field(None, ge=1, le=30)
    occupancy_below: float | None = Field(None, gt=0)
    occupancy_above: float | None = Field(None, ge=0)
    occupancy_days: int | None = Field(None, ge=1, le=365)
    away_from: date | None = None  # the mornings on which an `auto_approve` covers for an absent host
    away_until: date | None = None

    percent: float | None = Field(None, ge=-90, le=900)
    min_price: float | None = Field(None, gt=0)
    max_price: float | None = Field(None, gt=0)
    max_move: float | None = Field(None, ge=1, le=100)
    round_to: float | None = Field(None, ge=0.001)
    ending: float | None = Field(None, ge=0, le=1e9)
    min_stay: int | None = Field(None, ge=1, le=365)
    auto_approve: float | None = Field(None, ge=0, le=50)
    above: tuple[str, ...] | None = Field(None, min_length=1)
    above_by: float | None = Field(None, ge=0, le=900)
    boldness: Boldness | None = None

    @field_validator("properties", "clusters", "weekdays", "above", mode="before")
    @classmethod
    def _wrap_single_value_in_list(cls, entries: object) -> object:
        return [entries] if isinstance(entries, str | int) else entries

    @field_validator("tags", mode="before")
    @classmethod
    def _as_tags(cls, tags: object) -> object:
        """Normalise one tag, a list or comma-separated text into distinct lower-case tags."""
        entries = [tags] if isinstance(tags, str | int) else tags
        if isinstance(entries, list | tuple) and all(isinstance(entry, str | int) for entry in entries):
            return tags_in(",".join(map(str, entries)))
        return tags

    @field_validator("occupancy_below", "occupancy_above")
    @classmethod
    def _reject_share_above_one(cls, share: float | None) -> float | None:
        """Return `share`, or raise `ValueError` if it is above 1, as when 40% is written as 40."""
        if share is not None and share > 1:
            raise ValueError("it should be a share from 0 to 1. Write 40% as 0.4")
        return share

    @field_validator(*NUMBERS, "above_by", "occupancy_below", "occupancy_above", "occupancy_days", mode="before")
    @classmethod
    def _reject_boolean_as_number(cls, value: object) -> object:
        if isinstance(value, bool):
            raise ValueError("it should be a number")
        return value

    @field_validator("weekdays")
    @classmethod
    def _spell_out_weekdays(cls, days: tuple[str, ...] | None) -> tuple[str, ...] | None:
        """Turn weekdays such as "Fri" into full names, or raise `ValueError` for one that is unknown."""
        known = {spelling: day for day in WEEKDAYS for spelling in (day, day[:3])}
        for day in days or ():
            if day.lower() not in known:
                raise ValueError(f"{day!r} is not a weekday. Write it like fri or friday")
        return days and tuple(known[day.lower()] for day in days)

    @field_validator("first", "last", mode="before")
    @classmethod
    def _a_day(cls, day: object) -> str | None:
        """Normalise a date to "YYYY-MM-DD", or to "MM-DD" if it is yearly. Raise `ValueError` for anything else."""
        if day is None:
            return None
        text = day.isoformat()[:10] if isinstance(day, date) else str(day).strip()
        try:
            if _YEARLY.fullmatch(text):
                return date.fromisoformat(f"{_LEAP_YEAR}-{text}").strftime("%m-%d")
            return date.fromisoformat(text).isoformat()
        except ValueError:
            raise ValueError(f'{text!r} is not a day. Write "MM-DD" for every year, or YYYY-MM-DD') from None

    @model_validator(mode="wrap")
    @classmethod
    def _checked(cls, given: Any, build: Any) -> Self:
        """Build the rule, and turn any invalid or contradictory keys into one readable `ValueError`."""
        if not isinstance(given, dict):
            return build(given)
        try:
            rule = build(given)
            mistake = rule._contradiction()
        except ValidationError as error:
            mistake = "; ".join(map(_describe_validation_error, error.errors()))
        if mistake:
            raise ValueError(f"in the rule {given['name']!r}, {mistake}" if given.get("name") else mistake)
        return rule

    def _contradiction(self) -> str | None:
        """Return a message about the first keys of the rule that contradict each other, or None."""
        if self.above_by is not None and not self.above:
            return "above_by needs above, the property to stay above"
        if not self.above and all(getattr(self, effect) is None for effect in EFFECTS):
            return f"nothing is set. Give it one of {', '.join(EFFECTS)}, above"
        if self.above and not self.properties:
            return "above needs properties, the ones to keep dearer"
        if both := sorted({*(self.above or ())} & {*(self.properties or ())}):
            return f"{both[0]!r} cannot stay above itself. Take it out of properties or of above"
        if self.properties and self.clusters:
            return "both properties and clusters are set. Keep one"
        if len(self.first or "") != len(self.last or ""):
            return 'from and to should both be "MM-DD", or both YYYY-MM-DD'
        if self.is_event and str(self.first) > str(self.last):
            return "from is after to. Swap them"
        if self.min_price and self.max_price and self.min_price > self.max_price:
            return "min_price is above max_price. Swap them"
        if self.within_days is not None and self.beyond_days is not None and self.beyond_days >= self.within_days:
            return "no night is both within_days and beyond_days away. Make two rules"
        if self.round_to and self.ending and self.ending >= self.round_to:
            return "ending should be below round_to"
        return self._contradiction_of_occupancy() or self._contradiction_of_cover()

    def _contradiction_of_occupancy(self) -> str | None:
        """Return a message if the rule's occupancy conditions are incomplete or can never hold, or None."""
        if self.occupancy_days and not self.window:
            return "occupancy_days needs occupancy_below or occupancy_above"
        if self.occupancy_above is not None and self.occupancy_above >= (self.occupancy_below or 1):
            limit = "occupancy_below" if self.occupancy_below else "a full calendar"
            return f"occupancy_above should be less than {limit}, or the rule never applies"
        if self.window and self.beyond_days is not None and self.beyond_days >= self.window - 1:
            return f"none of the next {self.window} nights is beyond_days away. Raise occupancy_days"
        return None

    def _contradiction_of_cover(self) -> str | None:
        """Return a message if the dates for auto-approval in the host's absence are incomplete or reversed."""
        if self.away_from and not self.away_until:
            return "away_from needs away_until, the last day of the cover"
        if self.away_until and self.auto_approve is None:
            return "away_until needs auto_approve, the largest change to approve for you"
        if self.away_from and self.away_until and self.away_from > self.away_until:
            return "away_from is after away_until. Swap them"
        return None

    def covers_property(self, property_id: str, cluster_id: str | None, tags: str | None) -> bool:
        """Test whether a property matches the rule's ids, clusters and tags. `tags` is its cell in `properties`."""
        return (
            property_id in (self.properties or [property_id])
            and cluster_id in (self.clusters or [cluster_id])
            and self.matches_tags(tags)
        )

    def matches_tags(self, tags: str | None) -> bool:
        """Test whether a property's `tags` cell has one of the rule's tags. A rule without tags matches all."""
        return not self.tags or not {*self.tags}.isdisjoint(tags_in(tags))

    @property
    def window(self) -> int | None:
        """The number of coming nights whose occupancy the rule depends on, if it does."""
        depends = self.occupancy_below is not None or self.occupancy_above is not None
        return (self.occupancy_days or OCCUPANCY_DAYS) if depends else None

    @property
    def share_column(self) -> str:
        """The name of the column with the share sold of the coming nights that this rule looks at."""
        return f"sold_of_next_{self.window}"

    @property
    def is_event(self) -> bool:
        """Whether the rule has dates in one particular year."""
        return self.first is not None and not _YEARLY.fullmatch(self.first)

    @property
    def is_season(self) -> bool:
        """Whether the rule has dates that recur every year."""
        return self.first is not None and not self.is_event

    @property
    def kind(self) -> str:
        """The rule's kind, named after its most specific condition, such as "Gap" or "Season"."""
        conditions = {
            "Gap": self.gap_nights,
            "Occupancy": self.window,
            "Last minute": self.within_days,
            "Far out": self.beyond_days,
            "Weekday": self.weekdays,
            "Event" if self.is_event else "Season": self.first,
        }
        return next((kind for kind, condition in conditions.items() if condition is not None), "Rule")

    @property
    def label(self) -> str:
        """The rule's name as it is shown beside a price."""
        if self.name.lower() in ("", self.kind.lower()):
            return "Your rule" if self.kind == "Rule" else self.kind
        return f"{self.kind}: {self.name}"

    @property
    def distance(self) -> str:
        """How far the rule keeps prices above other properties', in words: "Suites, 10% above double"."""
        lower = self.above or ()
        others = " and ".join(lower) if len(lower) < 3 else f"{len(lower)} properties"
        words = f"{self.above_by:g}% above {others}" if self.above_by else f"not below {others}"
        return f"{self.name}, {words}" if self.name else words

    @property
    def rank(self) -> tuple[bool, ...]:
        """The rule's priority. The higher wins, and between equals the later in the file."""
        return (
            bool(self.properties),
            bool(self.tags),
            bool(self.clusters),
            bool(self.away_until),
            self.is_event,
            self.kind != "Rule",
        )

    @property
    def gives_way_to_events(self) -> bool:
        """Whether a rule for a dated event beats this one, whatever their ranks. True for a season."""
        return self.is_season

    def gives_way_to(self, other: "Rule") -> bool:
        """Test whether `other` beats this rule by having the same rank and narrower conditions, as 3 days to 14."""
        own, others = self._widths, other._widths
        return (
            (self.rank, self.kind) == (other.rank, other.kind)
            and own != others
            and all(wide >= narrow for wide, narrow in zip(own, others, strict=True))
            and (self.first is None or (self.first, self.last) == (other.first, other.last))
            and {*(self.weekdays or WEEKDAYS)} >= {*(other.weekdays or WEEKDAYS)}
        )

    @property
    def _widths(self) -> tuple[float, ...]:
        """How wide the rule's limits on lead time, gap and occupancy are. A larger number covers more nights."""
        within = inf if self.within_days is None else self.within_days
        beyond, above = (1 if least is None else -least for least in (self.beyond_days, self.occupancy_above))
        return within, beyond, self.gap_nights or inf, self.occupancy_below or inf, above, self.window or inf

    @property
    def step(self) -> float | None:
        """The step to which prices are rounded: `round_to`, or else 10 for an ending of 9, 1 for 0.99, or None."""
        if self.round_to or self.ending is None:
            return self.round_to
        return 1.0 if 0 < self.ending < 1 else 10.0 ** len(str(int(self.ending)))


class _RuleByRank(Rule):
    @property
    def gives_way_to_events(self) -> bool:
        """Always false: in stored models of format 1, a season did not yield to an event."""
        return False

    def gives_way_to(self, other: Rule) -> bool:
        """Return False, since in the oldest saved models a pricing rule never loses to one with narrower conditions."""
        return False


def by_rank_alone(rules: Iterable[Rule]) -> tuple[Rule, ...]:
    """Copy pricing rules so that clashes are settled as in the oldest saved models: by scope, then file order."""
    return tuple(_RuleByRank(**rule.model_dump(exclude_none=True)) for rule in rules)


def _describe_validation_error(problem: Any) -> str:
    """Word one Pydantic error in a pricing rule for the user, suggesting the nearest key for an unknown one."""
    key = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden":
        keys = [field.alias or name for name, field in Rule.model_fields.items()]
        nearest = get_close_matches(key, keys, n=1, cutoff=0.75)
        cure = f"Did you mean {nearest[0]}? " if nearest else f"It takes {', '.join(keys)}. "
        return f"{key} is not part of a rule. {cure}Other settings belong above the first [[rules]]"
    if problem["type"] == "too_short":
        return f"{key} is empty. Name at least one, or leave the key out"
    return f"{key} is wrong: {problem['msg'].removeprefix('Value error, ').replace('Input should', 'it should')}"
