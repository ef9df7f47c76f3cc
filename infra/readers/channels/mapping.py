"""Which column of a channel file is which field: by the user's names, by the file's layout, and then by synonyms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

from nightrate.infra.readers.channels.fields import FIELDS, MONEY, SOURCE, UNUSED, Layout, has_dates, keys_of
from nightrate.infra.readers.channels.layouts import LAYOUTS, MAPPED, UNKNOWN
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.proposals import pasteable, stay_dates
from nightrate.infra.readers.channels.synonyms import (
    GUESTS,
    SOURCES,
    SYNONYMS,
    holds_row_types,
    holds_statuses,
    looks_like,
    mostly,
    suits,
)
from nightrate.infra.readers.channels.words import STATUSES, meaning
from nightrate.infra.readers.parsing.grid import Header, first_cells
from nightrate.infra.readers.parsing.headers import header_key, lacking_columns
from nightrate.infra.readers.reading import Note
from nightrate.models.core.tables import RESERVATIONS

_OWN = [column.name for column in RESERVATIONS.columns if column.required]
_LISTING = ("property_id", "listing_number")
_COUNTER_DIGITS = 5  # up to this length, a bare "Id" may number a sheet's rows
_SHOWN = 20  # headers
_WITHOUT = {
    "status": "every row counts as a confirmed stay",
    "row_type": "every row with dates counts as a stay",
    "property_id": "its stays go to the property that the file is named after",
    "rooms": "each row counts as one room",
    "currency": "amounts count as in the property's currency",
    "reservation_id": "a stay is known by its property and dates",
}


@dataclass
class Columns:
    header: Header
    layout: Layout
    values: list[list[str]]  # each column's first cells that are not empty. They may name guests.
    positions: dict[str, int]  # by field
    sources: list[int] = field(default_factory=list)  # the columns that may say that a row is no sale
    inferred: list[str] = field(default_factory=list)  # the fields that neither user nor layout named
    doubts: dict[str, list[int]] = field(default_factory=dict)  # by field, the columns that might each be it
    settled: set[int] = field(default_factory=set)  # the columns that the user or the layout leaves unused
    meant_as_table: bool = False  # it has most of the table's own headers, so it has to have them all

    @property
    def keys(self) -> list[str]:
        return [header_key(cell) for cell in self.header.cells]

    @property
    def spare(self) -> list[int]:
        taken = {*self.positions.values(), *self.settled}
        return [position for position, key in enumerate(self.keys) if key and position not in taken]

    def title(self, position: int) -> str:
        return self.header.cells[position].strip()[:80]

    def has(self, *fields: str) -> bool:
        return any(name in self.positions for name in fields)

    def infer(self, name: str, position: int) -> None:
        self.positions[name] = position
        self.inferred.append(name)


def map_columns(data: bytes, header: Header, column_names: Mapping[str, str], names: Names) -> Columns:
    keys = [header_key(cell) for cell in header.cells]
    chosen = {header_key(old): new for old, new in column_names.items() if new in (*FIELDS, SOURCE, UNUSED)}
    claiming = [layout for layout in LAYOUTS if layout.claims(keys)]
    other = MAPPED if chosen.keys() & keys or _is_meant_as_table(header) else UNKNOWN
    layout = max(claiming, key=lambda layout: len(layout.locate(header.cells, column_names)), default=other)
    columns = Columns(header, layout, first_cells(data, header), layout.locate(header.cells, column_names))
    known = layout.known_keys() | chosen.keys()
    columns.settled = {position for position, key in enumerate(keys) if key in known}
    for name in SYNONYMS:
        if _is_wanted(name, columns):
            _infer_by_synonyms(name, columns, names)
    _infer_by_cells(columns)
    sources = {*keys_of(SOURCES), *(key for tier in SYNONYMS["row_type"] for key in keys_of(tier))}
    columns.sources = [position for position in columns.spare if keys[position] in sources]
    columns.sources += [position for position, key in enumerate(keys) if chosen.get(key) == SOURCE]
    columns.settled.update(columns.sources)
    columns.meant_as_table = layout is MAPPED and not chosen.keys() & keys
    return columns


def _is_meant_as_table(header: Header) -> bool:
    return len({cell.strip().lower() for cell in header.cells}.intersection(_OWN)) >= len(_OWN) - 2


def _is_wanted(name: str, columns: Columns) -> bool:
    if name in MONEY:
        return not columns.has(*MONEY) and not columns.doubts.keys() & MONEY
    if name in ("cleaning_fee", "pet_fee"):
        return not columns.has(name) and columns.has("gross", "payout")
    rivals = {"stay_dates": "check_in", "last_night": "check_out", "check_out": "last_night"}
    return not columns.has(name, rivals.get(name, name)) and not (
        name.startswith("check") and columns.has("stay_dates")
    )


def _infer_by_synonyms(name: str, columns: Columns, names: Names) -> None:
    keys, values = columns.keys, columns.values
    for tier in SYNONYMS[name]:
        found = [at for at in columns.spare if keys[at] in keys_of(tier) and suits(name, values[at])]
        if name == "reservation_id" and tier is SYNONYMS[name][-1]:
            found = [at for at in found if not mostly(values[at], _is_counter)]
        found = [at for at in found if values[at]] or found[:1]
        if name in _LISTING:
            found = [at for at in found if mostly(values[at], names.find)] or found
        found.sort(key=lambda at: keys_of(tier).index(keys[at]))
        # Either of two ids will do, and so will either of two columns that say the same.
        if found and (
            name in ("reservation_id", "channel_code") or all(values[at] == values[found[0]] for at in found)
        ):
            columns.infer(name, found[0])
        elif found:
            columns.doubts[name] = found
        if found:
            return


def _is_counter(text: str) -> bool:
    return text.isdecimal() and len(text) <= _COUNTER_DIGITS


def _infer_by_cells(columns: Columns) -> None:
    """Under a header that we do not know, the words still show a status. Without it, cancelled stays would count."""
    if not columns.has("row_type"):
        found = [at for at in columns.spare if holds_row_types(columns.values[at])]
        if len(found) == 1:
            columns.infer("row_type", found[0])
    if not columns.has("status") and "status" not in columns.doubts:
        found = [at for at in columns.spare if holds_statuses(columns.title(at), columns.values[at])]
        found = [at for at in found if {meaning(text, STATUSES) for text in columns.values[at]} - {"confirmed", None}]
        if len(found) == 1:
            columns.infer("status", found[0])
        elif found:
            columns.doubts["status"] = found


def shows_stays(columns: Columns) -> bool:
    """Whether the headers alone make it a list of stays. A list of seasons has a start and an end too."""
    fields = {*columns.positions, *columns.doubts}
    if columns.meant_as_table:
        return not _missing_own(columns)
    if columns.layout is MAPPED and has_dates(columns.positions):
        return True
    if columns.layout.marks:
        return not fields.isdisjoint({"check_in", "check_out", "last_night", "stay_dates", "nights"})
    strong = {key for name in ("check_in", "check_out") for key in keys_of(SYNONYMS[name][0])}
    booked = {key for tier in (*SYNONYMS["reservation_id"][:2], SYNONYMS["booked_on"][0]) for key in keys_of(tier)}
    of_guests = any(key in booked or GUESTS.match(key) for key in columns.keys)
    if has_dates(fields):
        return len(fields) > 2 and (of_guests or not strong.isdisjoint(columns.keys))
    return len(fields) > 3 and of_guests and not strong.isdisjoint(columns.keys)


def _missing_own(columns: Columns) -> list[str]:
    alike = {"amount": MONEY, "property_id": _LISTING}
    return [name for name in _OWN if not columns.has(*alike.get(name, (name,)))]


def problem(columns: Columns, name: str, names: Names) -> str | None:
    """Why the file cannot be read as it is, with a mapping under which it can."""
    doubts = {field: found for field, found in columns.doubts.items() if field != "listing_number"}
    lookalikes = _lookalikes(columns, names)
    listings = [at for at, kind in lookalikes.items() if kind == "a listing" and len(set(columns.values[at])) > 1]
    listings = [at for at in listings if not mostly(columns.values[at], lambda text: len(text) == 1)]  # counts of rooms
    if columns.meant_as_table and _missing_own(columns):
        cause = lacking_columns(columns.header.cells, RESERVATIONS, name)
    elif not has_dates({*columns.positions, *doubts}):
        lacking = ("check_out", "last_night") if columns.has("check_in") else ("check_in", "stay_dates")
        usual = [_usual_header(columns.layout, field) for field in lacking if field in columns.layout.headers]
        cause = f"{name} lacks the column {' or '.join(usual or lacking[:1])}, or has it under an unknown header."
    elif doubts and (columns.layout is UNKNOWN or doubts.keys() & {"check_in", "check_out", "status", "property_id"}):
        field, found = next(iter(doubts.items()))
        cause = f"{name} has several columns that may be {field}: {_listed(columns, found)}."
    elif listings and not columns.has(*_LISTING) and not names.find(names.of_file(name)):
        cause = f"{name} has no known column for the listing, though {_listed(columns, listings[:1])} may be that."
    else:
        return None
    return cause + pasteable(proposal(columns, names))


def proposal(columns: Columns, names: Names) -> dict[str, str]:
    """By header, the likeliest field of the columns that are in doubt. It is empty if no stay could be read by it."""
    chosen = {name: found[0] for name, found in columns.doubts.items()}
    lookalikes = _lookalikes(columns, names)
    chosen |= stay_dates(columns.values, {**columns.positions, **chosen}, columns.spare)
    for name, kind, rivals in (("property_id", "a listing", _LISTING), ("gross", "money", MONEY)):
        found = [at for at in lookalikes if lookalikes[at] == kind and at not in chosen.values() and columns.values[at]]
        if found and not columns.has(*rivals) and not chosen.keys() & rivals:
            chosen["amount" if name == "gross" and columns.meant_as_table else name] = found[0]
    if not has_dates({*columns.positions, *chosen}):
        return {}
    return {columns.header.cells[position].strip(): name for name, position in chosen.items()}


def notes(columns: Columns, names: Names) -> list[Note]:
    found, layout = [], columns.layout
    if inferred := sorted(columns.inferred, key=lambda name: columns.positions[name]):
        taken = ", ".join(f"{columns.title(columns.positions[name])!r} as {name}" for name in inferred)
        rest = (
            f", and without {_listed(columns, columns.spare[:_SHOWN])}" if layout is UNKNOWN and columns.spare else ""
        )
        found.append(
            Note("columns_inferred", f"It was read with {taken}{rest}. The setting column_names corrects that.")
        )
    if unused := _lookalikes(columns, names):
        listed = ", ".join(f"{columns.title(position)!r} ({kind})" for position, kind in unused.items())
        cure = f'If one matters, map it in column_names, and if not, map it to "{UNUSED}".'
        found.append(Note("column_unused", f"These columns are not used: {listed}. {cure}"))
    usual = [name for name in layout.usual or ("property_id", "status") if not columns.has(name)]
    if "property_id" in usual and columns.has("listing_number"):
        usual.remove("property_id")
        if not mostly(columns.values[columns.positions["listing_number"]], names.find) and layout.marks:
            text = f"It has no column {_usual_header(layout, 'property_id')}, so its listings go by their numbers."
            found.append(Note("column_missing", f"{text} Map those in listing_names."))
    if columns.has("amount") and columns.keys[columns.positions["amount"]] in keys_of(layout.undiscounted):
        text = f"It has no column {_usual_header(layout, 'amount')}, so its rents are those before any discount."
        found.append(Note("column_missing", f"{text} Add that column to the export."))
    if usual and layout is not MAPPED:
        sentences = [
            f"It has no column {_usual_header(layout, name)}" + (f", so {_WITHOUT[name]}." if name in _WITHOUT else ".")
            for name in usual
        ]
        found.append(Note("column_missing", " ".join([*sentences, "Export it whole, or map yours in column_names."])))
    return found


def _usual_header(layout: Layout, name: str) -> str:
    return repr(layout.headers.get(name, name).partition("|")[0])


def _lookalikes(columns: Columns, names: Names) -> dict[int, str]:
    kinds = {at: looks_like(columns.title(at), columns.values[at], names.find) for at in columns.spare}
    return {position: kind for position, kind in kinds.items() if kind}


def _listed(columns: Columns, positions: list[int]) -> str:
    return ", ".join(repr(columns.title(position)) for position in positions)


@cache
def known_headers() -> frozenset[str]:
    """The keys of all headers that are read, or that show a layout. None of them holds a guest's details."""
    tiers = [SOURCES, *(tier for tiers in SYNONYMS.values() for tier in tiers)]
    return frozenset({key for tier in tiers for key in keys_of(tier)}.union(*map(Layout.known_keys, LAYOUTS)))
