"""Define the fields of a file of stays, load the known layouts, and record where one file has each field."""

import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from nightrate.infra.readers.channels.samples import Sample
from nightrate.infra.readers.parsing.grid import Header
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.infra.readers.reading import Note
from nightrate.models.core.tables import RESERVATIONS, Kind
from nightrate.models.history.channels import Grade

FIELDS: dict[str, Kind] = {
    **{column.name: column.kind for column in RESERVATIONS.columns},
    **{"row_type": "text", "paid_on": "date", "last_night": "date", "nights": "count", "rooms": "count"},
    **dict.fromkeys(["stay_dates", "listing_number", "channel_code", "paid_out", "earnings_year"], "text"),
    **dict.fromkeys(["is_cancelled", "is_owner"], "flag"),
    # `amount` less `discount` is the rent. Failing that it is `nightly_rate` for each night, or `gross` less the fees,
    # and `gross` is `payout` plus `service_fee`.
    **dict.fromkeys(["discount", "nightly_rate", "gross", "payout"], "number"),
    **dict.fromkeys(["service_fee", "cleaning_fee", "pet_fee"], "number"),
}
MONEY = ("amount", "gross", "payout", "nightly_rate")
# Any number of columns may be these.
SOURCE, UNUSED = "source", "unused"


@dataclass(frozen=True)
class Layout:
    """One system's kind of file. Headers are listed with bars between them, the best first."""

    key: str
    kind: str
    grade: Grade
    marks: Sequence[Sequence[str]]  # any one of these shows the layout, if the file has a header from each of its lists
    headers: Mapping[str, str]  # by field
    usual: Collection[str] = ()  # the fields that such a file always has, so that a missing one gets a note
    unused: str = ""  # its other headers that look like money, a status or a listing
    undiscounted: str = ""  # those headers of `amount` that give the rent before discounts
    has_serial_ids: bool = False  # another system may use the same numbers
    date_order: str | None = None
    statuses: Mapping[str, str] = field(default_factory=dict)  # words of its own, which go before the common ones
    cancelled_keep_rent: bool = True
    imports_stays: bool = False  # a stay taken over from another system may bear the day of the import
    lacks: tuple[str, ...] = ()  # keys of LACKS

    def claims(self, keys: Collection[str]) -> bool:
        """Return whether a file with these normalised headers is this system's kind of export."""
        return any(all(not set(keys_of(headers)).isdisjoint(keys) for headers in mark) for mark in self.marks)

    def known_keys(self) -> set[str]:
        """Return all the normalised column headers of this export format, used or not."""
        return {key for headers in (*self.headers.values(), self.unused) for key in keys_of(headers)}

    def locate(self, keys: Sequence[str]) -> dict[str, int]:
        """Return, by field name, the column position of each of this format's fields in normalised headers."""
        found = {name: [key for key in keys_of(headers) if key in keys] for name, headers in self.headers.items()}
        return {name: keys.index(present[0]) for name, present in found.items() if present}


@dataclass
class Columns:
    """How one file's columns are read."""

    header: Header
    layout: Layout
    samples: list[Sample]
    positions: dict[str, int] = field(default_factory=dict)  # by field
    sources: list[int] = field(default_factory=list)  # the columns that may say that a row is no sale
    inferred: list[str] = field(default_factory=list)  # the fields that neither user nor layout named
    ambiguous: dict[str, str] = field(default_factory=dict)  # by inferred field, why the user has to confirm it
    settled: set[int] = field(default_factory=set)  # the columns that the user or the layout has assigned
    notes: list[Note] = field(default_factory=list)
    is_own: bool = False  # the setting `layouts` has these headers
    meant_as_table: bool = False  # it has most of the table's own headers, so it has to have them all

    @property
    def spare(self) -> list[Sample]:
        """Return the file's columns that are not yet assigned a meaning, such as check-in or amount."""
        taken = {*self.positions.values(), *self.settled}
        return [one for one in self.samples if one.position not in taken]

    def fields(self) -> dict[int, str]:
        """Return, by column position, the field that each titled column of the file is read as, or `UNUSED`."""
        used = dict.fromkeys(self.sources, SOURCE) | {at: name for name, at in self.positions.items()}
        return {one.position: used.get(one.position, UNUSED) for one in self.samples if one.title}

    def get(self, *names: str) -> Sample | None:
        """Return the column of the first of these fields that the file has, or None."""
        return next((self.samples[self.positions[name]] for name in names if name in self.positions), None)

    def has(self, *names: str) -> bool:
        """Return whether the file has a column for any of these fields."""
        return any(name in self.positions for name in names)

    def title(self, name: str) -> str:
        """Return the header of a field's column."""
        return self.samples[self.positions[name]].title

    def infer(self, name: str, found: Sequence[Sample], ambiguity: str = "") -> None:
        """Record the first column in `found` as the guess for field `name`, unless either is already assigned."""
        if found and found[0] in self.spare and name not in self.positions:
            self.positions[name] = found[0].position
            self.inferred.append(name)
            self.ambiguous |= {name: ambiguity} if ambiguity else {}


def has_dates(fields: Collection[str]) -> bool:
    """Return whether these fields give both the start and the end of a stay."""
    ends = any(name in fields for name in ("check_out", "last_night", "nights"))
    return "stay_dates" in fields or ("check_in" in fields and ends)


@cache
def keys_of(headers: str) -> tuple[str, ...]:
    """Split a list of headers at each "|", and normalise them for comparison."""
    return tuple(header_key(header) for header in headers.split("|") if header)


def _load_layout(key: str, grade: str, marks: list, headers: dict, unused: str = "", **rest: Any) -> Layout:
    """Build an export format's `Layout` from its entry in layouts.toml, filling in the shared header lists."""
    lists, shares = _FILE["lists"], rest.pop("shares", "english")
    headers = {field: text.format(**lists) for field, text in (_FILE["shared"][shares] | headers).items()}
    marks = [[text.format(**lists, **headers) for text in mark] for mark in marks]
    return Layout(key, grade=Grade(grade), marks=marks, headers=headers, unused=unused.format(**lists), **rest)


_FILE = tomllib.loads(Path(__file__).with_name("layouts.toml").read_text(encoding="utf-8"))
LAYOUTS = {key: _load_layout(key, **entry) for key, entry in _FILE["layouts"].items()}
# Any other file: once a setting has named some of its columns, or else by its values alone.
_OWN_NAMES = {name: name for name in (*RESERVATIONS.names, "nights")}
MAPPED = Layout("mapped", "reservations with mapped columns", Grade.RENT, (), _OWN_NAMES)
UNKNOWN = Layout("unknown", "reservations of an unknown system", Grade.RENT, (), {})
