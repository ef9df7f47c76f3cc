"""Decide which column of a file of stays is which field: by the user's settings, its layout, and then its values."""

import json
import re
from dataclasses import replace
from functools import cache
from itertools import pairwise

from nightrate.infra.readers.channels.fields import (
    FIELDS,
    LAYOUTS,
    MAPPED,
    MONEY,
    SOURCE,
    UNKNOWN,
    UNUSED,
    Columns,
    Layout,
    has_dates,
    keys_of,
)
from nightrate.infra.readers.channels.inference import holds_statuses, infer_fields
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.samples import Sample, share
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.parsing.grid import DATE, find_header, sample_columns
from nightrate.infra.readers.parsing.headers import header_key, lacking_columns, own_layout
from nightrate.infra.readers.reading import Note
from nightrate.models.core.tables import RESERVATIONS

_REQUIRED = [column.name for column in RESERVATIONS.columns if column.required]
_SHOWN = 20  # headers
_WITHOUT = {
    "status": "every row counts as a confirmed stay",
    "row_type": "every row with dates counts as a stay",
    "property_id": "its stays go to the property that the file is named after",
    "rooms": "each row counts as one room",
    "currency": "amounts count as in the property's currency",
    "reservation_id": "a stay is known by its property and dates",
}


def map_columns(data: bytes, name: str, options: ReadOptions, names: Names) -> Columns:
    """Work out which column of a file of stays holds which field, from settings, known formats and values.

    The setting `layouts` goes before a known format, and that before the general `column_names`.
    """
    header = find_header(data, [*known_headers(), *options.own_headers])
    if sum(bool(DATE.search(cell)) for cell in header.cells) > 1 and not known_headers() & {*header.cells}:
        # There is no header row, and these cells are a guest's stay.
        titles = [f"Column {number + 1}" for number in range(len(header.cells))]
        header = replace(header, cells=titles, line=header.line - 1, end=data.rfind(b"\n", 0, header.end - 1) + 1)
    keys, cells = [header_key(cell) for cell in header.cells], sample_columns(data, header)
    samples = [Sample(at, title.strip()[:80], cells[at]) for at, title in enumerate(header.cells)]
    claiming = [layout for layout in LAYOUTS.values() if layout.claims(keys)]
    layout = max(claiming, key=lambda layout: len(layout.locate(keys)), default=None)
    by_order = _in_bookings_order(samples) if layout in (None, LAYOUTS["booking"]) else {}
    layout = layout or (LAYOUTS["booking"] if by_order else None)
    own = own_layout(header.cells, options)
    chosen = own or {header_key(old): new for old, new in options.column_names.items()}
    chosen = {key: field for key, field in chosen.items() if key in keys and field in (*FIELDS, SOURCE, UNUSED)}
    is_table = len({cell.strip().lower() for cell in header.cells}.intersection(_REQUIRED)) >= len(_REQUIRED) - 2
    columns = Columns(header, layout or (MAPPED if chosen or is_table else UNKNOWN), samples)
    columns.is_own, columns.meant_as_table = bool(own), is_table and not chosen and not layout
    given = by_order | columns.layout.locate(keys)
    for key, field in list(chosen.items()) if layout and not own else ():
        at, title = keys.index(key), samples[keys.index(key)].title
        if given.get(field, at) != at or (at in given.values() and field not in given):
            is_used = at not in given.values() and field in MONEY
            chosen = chosen if is_used else {other: field for other, field in chosen.items() if other != key}
            outcome = f"which replaces {samples[given[field]].title!r}" if is_used else "which is not applied here"
            text = f"It is {columns.layout.kind}, and column_names maps {title!r} to {field}, {outcome}."
            columns.notes.append(Note("mapping_conflict", f"{text} Move that to layouts, which holds for one layout."))
    columns.positions = {field: at for field, at in given.items() if keys[at] not in chosen}
    columns.positions |= {field: keys.index(key) for key, field in chosen.items() if field in FIELDS}
    columns.settled = {at for at, key in enumerate(keys) if not key or key in {*columns.layout.known_keys(), *chosen}}
    infer_fields(columns, names, bool(names.find(names.of_file(name))))
    sources = [one.position for one in columns.spare if one.says("source", "type") and not one.says("id", "money")]
    columns.sources = sources + [at for at, key in enumerate(keys) if chosen.get(key) == SOURCE]
    columns.settled.update(sources)
    return columns


def _in_bookings_order(samples: list[Sample]) -> dict[str, int]:
    """Locate Booking.com's columns by their order and its status words, which are the same in every language."""
    for at, one in enumerate(samples[4:-2], 4):
        if one.mostly(lambda text: re.fullmatch(r"ok|cancelledby\w+|noshow", header_key(text)), 0.9, 50):
            first, last, booked, _, rooms, *rest = samples[at - 3 :]
            if not (first.is_date and last.is_date and booked.is_date and rooms.is_count and samples[0].is_number):
                break
            found = {"check_in": at - 3, "check_out": at - 2, "booked_on": at - 1, "status": at, "rooms": at + 1}
            found |= zip(["gross"], (one.position for one in rest if one.is_written_as_money), strict=False)
            for unit, nights in pairwise(rest):
                counts = any(share(gap == nights.numbers, gap) > 0.9 for gap in last.days - first.days)
                if counts and unit.is_full and not unit.is_number:
                    found |= {"property_id": unit.position, "nights": nights.position}
            return found | {"reservation_id": 0}
    return {}


def shows_stays(columns: Columns) -> bool:
    """Return whether a file's columns alone show that it lists stays. Dates do not suffice: seasons have them too."""
    if columns.meant_as_table:
        return not _lacks_required(columns)
    if columns.layout.marks:
        return columns.has("check_in", "check_out", "last_night", "stay_dates", "nights")
    arrives = any(one.says("arrival", "departure") for one in columns.samples)
    of_guests = any(one.says("guest", "code") for one in columns.samples)
    if not has_dates(columns.positions):
        return arrives and of_guests and len(columns.samples) > 4 and any(one.is_date for one in columns.samples)
    is_log = columns.has("booked_on") and columns.has(*MONEY) and not columns.ambiguous.keys() & {"check_in"}
    return columns.layout is MAPPED or (len(columns.positions) > 2 and (arrives or of_guests or is_log))


def _lacks_required(columns: Columns) -> bool:
    """Return whether the file has no column, or only an uncertain one, for a required field of reservations."""
    alike = {"amount": MONEY, "property_id": ("property_id", "listing_number")}
    sure = columns.positions.keys() - columns.ambiguous
    return any(sure.isdisjoint(alike.get(name, (name,))) for name in _REQUIRED)


def why_unreadable(columns: Columns, name: str, options: ReadOptions) -> str | None:
    """Say why a file of stays cannot be read as it is and suggest a mapping, or return None if it can be read."""
    if columns.meant_as_table and _lacks_required(columns):
        cause = lacking_columns(columns.header.cells, RESERVATIONS, name)
    elif not has_dates(columns.positions):
        arrives = columns.has("check_in") or any(one.says("arrival") and one.is_date for one in columns.samples)
        lacking = ("check_out", "last_night") if arrives else ("check_in", "stay_dates")
        usual = " or ".join([_usual_header(columns.layout, one) for one in lacking if one in columns.layout.headers])
        cause = (
            f"{name} has no column that can be read as {usual or lacking[0]}. A stay needs a whole date of arrival, "
            "with its year, and a later one of departure or a number of nights."
        )
    elif columns.ambiguous:
        unsure = (f"{columns.title(field)!r} is {field}: {why}" for field, why in columns.ambiguous.items())
        cause = f"{name} is not read until you confirm that {'; and that '.join(unsure)}."
    else:
        return None
    return cause + mapping_advice(columns, name, options)


def mapping_advice(columns: Columns, name: str, options: ReadOptions) -> str:
    """Return advice on mapping a file's columns: the guessed mapping as TOML to paste, or else where to map them.

    TOML allows `[column_names]` once, so a mapping goes under `layouts` once either setting exists.
    """
    if not has_dates(columns.positions) or not columns.inferred:
        return " Map its columns under Files on the review page, or in the setting column_names."
    mapping = {columns.header.cells[at].strip(): field for at, field in columns.fields().items()}
    table = f"layouts.{json.dumps(name, ensure_ascii=False)}"
    if not options.column_names and not options.layouts:
        table, mapping = "column_names", {title: field for title, field in mapping.items() if field in columns.inferred}
    lines = [f'{json.dumps(title, ensure_ascii=False)} = "{field}"' for title, field in mapping.items()]
    cure = " If this is right, save it under Files on the review page, or add it to the end of nightrate.toml:"
    return "\n".join([cure, f"[{table}]", *lines])


def mapping_notes(columns: Columns, names: Names) -> list[Note]:
    """Return notes for the user on a file's columns: those guessed, those unused that may matter, and those missing."""
    found, layout = list(columns.notes), columns.layout
    if inferred := sorted(columns.inferred, key=lambda name: columns.positions[name]):
        taken = ", ".join(f"{columns.title(name)!r} as {name}" for name in inferred)
        rest = ", ".join(repr(one.title) for one in columns.spare[:_SHOWN] if layout is UNKNOWN)
        cure = "Confirm or correct that under Files on the review page, or in the setting layouts."
        found.append(Note("columns_inferred", f"It was read with {taken}{rest and f', and without {rest}'}. {cure}"))
    if unused := [f"{one.title!r} ({kind})" for one in columns.spare if (kind := _looks_like(one, columns, names))]:
        cure = f'If one matters, map it to its field, and if not, map it to "{UNUSED}".'
        found.append(Note("column_unused", f"These columns are not used: {', '.join(unused)}. {cure}"))
    usual = [name for name in layout.usual or ("property_id", "status") if not columns.has(name)]
    usual = [name for name in usual if name != "status" or not columns.has("is_cancelled", "cancelled_on")]
    if "property_id" in usual and (number := columns.get("listing_number")):
        usual.remove("property_id")
        if not number.mostly(names.find) and layout.marks:
            text = f"It has no column {_usual_header(layout, 'property_id')}, so its listings go by their numbers."
            found.append(Note("column_missing", f"{text} Map those in listing_names."))
    if columns.has("amount") and header_key(columns.title("amount")) in keys_of(layout.undiscounted):
        text = f"It has no column {_usual_header(layout, 'amount')}, so its rents are those before any discount."
        found.append(Note("column_missing", f"{text} Add that column to the export."))
    if usual and layout is not MAPPED and not columns.is_own:
        text = ""
        for name in usual:
            outcome = f", so {_WITHOUT[name]}" if name in _WITHOUT else ""
            text += f"No column was found for {_usual_header(layout, name)}{outcome}. "
        found.append(Note("column_missing", f"{text}Export it whole, or map yours to that field."))
    return found


def _usual_header(layout: Layout, name: str) -> str:
    """Return, in quotes, the header under which this export format usually has the field."""
    return repr(layout.headers.get(name, name).partition("|")[0])


def _looks_like(one: Sample, columns: Columns, names: Names) -> str | None:
    """Return what an unused column seems to hold, such as "money", or None if it cannot matter."""
    if one.is_date:
        matters = one.says("arrival", "departure") or not (columns.has("booked_on") or one.says("other date"))
        return "a date" if one.filled and matters else None
    if one.says("status") or holds_statuses(one):
        return "a status"
    if one.is_written_as_money or (one.is_number and one.says("money", "rent", "payout", "nightly", "fee")):
        return "money"
    named = one.says("listing", "room") and not one.says("detail", "nights")
    return "a listing" if named or (not one.is_number and one.mostly(names.find, first=50)) else None


@cache
def known_headers() -> frozenset[str]:
    """Return the normalised column headers of all known export formats. None of them holds a guest's details."""
    return frozenset().union(*map(Layout.known_keys, (*LAYOUTS.values(), MAPPED)))
