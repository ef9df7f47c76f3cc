"""Show how one file is read, and handle the form that maps its columns and status words."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlencode

from fastapi import APIRouter, Response
from starlette.datastructures import FormData

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.readers.channels.fields import SOURCE, UNUSED, has_dates
from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.infra.setup.editing import overview
from nightrate.infra.setup.editing.changes import drafted, upload_of
from nightrate.infra.setup.editing.draft import SettingsDraft
from nightrate.infra.setup.editing.edits import Edit, LayoutEdit, NameEdit
from nightrate.infra.setup.editing.overview import FileColumns, FileReading, columns_of, read_files
from nightrate.models.core.errors import UsageError
from nightrate.models.core.tables import DECISIONS, RESERVATIONS, TABLES, Table
from nightrate.review.access import Posted
from nightrate.review.setup.files import path_of
from nightrate.review.visit import Visit, text_in

router = APIRouter()

_TABLES = {name: table for name, table in TABLES.items() if table is not DECISIONS}
_TO_CONFIRM = {"columns_inferred", "column_unused", "column_missing", "mapping_conflict"}  # codes of notes
_MEANINGS = {"confirmed": "A sold stay", "cancelled": "A cancelled stay", "blocked": "A block", "ignored": "No stay"}
STAY_FIELDS = {
    "The stay": {
        "property_id": "Listing",
        "check_in": "Arrival",
        "check_out": "Departure",
        "last_night": "Last night",
        "nights": "Nights",
        "stay_dates": "Arrival and departure in one",
        "booked_on": "Booked on",
        "status": "Status",
        "cancelled_on": "Cancelled on",
        "reservation_id": "Reservation code",
        "rooms": "Number of rooms",
    },
    "Money": {
        "amount": "Rent for the whole stay",
        "nightly_rate": "Rent for one night",
        "gross": "Total with fees",
        "payout": "Payout",
        "cleaning_fee": "Cleaning fee",
        "pet_fee": "Pet fee",
        "service_fee": "Commission",
        "discount": "Discount off the rent",
        "currency": "Currency",
    },
    "Less usual": {
        "listing_number": "Listing's number",
        "channel_code": "Channel's code",
        SOURCE: "Channel or source",
        "row_type": "Type of row",
        "is_cancelled": "Cancelled, yes or no",
        "is_owner": "Owner's stay, yes or no",
        "paid_on": "Paid on",
        "paid_out": "Paid out to the bank",
        "earnings_year": "Year of earnings",
    },
}
_SAMPLE_LABELS = {name: label for group in STAY_FIELDS.values() for name, label in group.items()}
_SAMPLE_LABELS |= {"per_night": "Rent per night", "amount": "Rent"}


class _File(NamedTuple):
    name: str
    table: Table
    reading: FileReading | None
    columns: FileColumns


@router.get("/files/file")
def one_file(visit: Visit, name: str = "", table: str = "") -> Response:
    """Show how a file is read, with the form to map its columns."""
    visit.state.back, draft = "/files", visit.draft
    return _page(visit, _file(draft, name, table))


@router.post("/files/columns")
def map_columns(visit: Visit, form: Posted) -> Response:
    """Preview or save which field each column of a file is read as. A mapping that cannot be read is never saved."""
    draft, name = visit.draft, text_in(form, "name")
    visit.state.back = f"/files/file?{urlencode({'name': name})}"
    file = _file(draft, name, text_in(form, "table"))
    sent = {header: field or UNUSED for header, field in _pairs(form, "header", "column").items()}
    chosen = {header: sent.get(header, UNUSED) for header in file.columns.fields}
    meanings = _pairs(form, "word", "meaning")
    is_known = {*chosen.values()} <= {*file.columns.choices, UNUSED} and {*meanings.values()} <= {*_MEANINGS, ""}
    if not (chosen and is_known):
        raise UsageError("The page sent columns that the table does not have. Reload it and try again.")
    if mistake := _mistake(chosen, file.table):
        return _page(visit, file, chosen, meanings, mistake)
    edits = _edits(draft, file, chosen, meanings)
    options = drafted(draft.settings.home, draft.inbox, edits).settings.read_options
    trial = overview.trial_reading(draft.inbox, name, options)
    if trial is None or trial.table != file.table.name:
        problem = f"Its name or folder keeps it from being read as {file.table.name}. Upload it under another name."
    else:
        problem = trial.problem or ""
    if problem or text_in(form, "action") == "preview":
        columns = columns_of(draft.inbox / name, name, file.table, options, Names({}))
        file = file._replace(reading=trial, columns=file.columns._replace(words=columns.words))
        return _page(visit, file, chosen, meanings, problem, is_preview=True)
    if not edits:
        return _page(visit, file, chosen, meanings, "Nothing differs from the mapping as it stands.")
    visit.save(edits)
    return visit.redirect()


def _pairs(form: FormData, key: str, value: str) -> dict[str, str]:
    """Zip two repeated fields of a form into a dictionary."""
    return dict(zip(map(str, form.getlist(key)), map(str, form.getlist(value)), strict=False))


def _file(draft: SettingsDraft, name: str, table: str) -> _File:
    """Return how an inbox file is read, with its columns mapped to `table`, or else to the table it was read as."""
    path, found = path_of(draft, name), read_files(draft.inbox, draft.settings).files.get(name)
    chosen = _TABLES.get(table) or _TABLES.get(str(found and found.table), RESERVATIONS)
    names = Names(draft.settings.listing_names)
    with suppress(UsageError):  # the properties file's own page tells what is wrong with it
        names = Names(draft.settings.listing_names, draft.properties())
    return _File(name, chosen, found, columns_of(path, name, chosen, draft.settings.read_options, names))


def _mistake(chosen: Mapping[str, str], table: Table) -> str | None:
    """Say what is wrong with a mapping of headers to fields, or return None."""
    fields = [field for field in chosen.values() if field != UNUSED and (field != SOURCE or table is not RESERVATIONS)]
    if twice := [field for field in fields if fields.count(field) > 1]:
        first, second, *_ = (header for header, field in chosen.items() if field == twice[0])
        return f"Two headers, “{first}” and “{second}”, are mapped to {twice[0]}. Keep one."
    if table is RESERVATIONS:
        return None if has_dates(fields) else "A stay needs its arrival, and its departure, last night or nights."
    lacking = [column.name for column in table.columns if column.required and column.name not in fields]
    return f"A table of {table.name} also needs {', '.join(lacking)}." if lacking else None


def _edits(draft: SettingsDraft, file: _File, chosen: dict[str, str], meanings: Mapping[str, str]) -> list[Edit]:
    """Return the settings edits that save a file's column mapping and the meanings of its status words.

    A file that is read beyond doubt needs no mapping.
    """
    edits: list[Edit] = []
    name = overview.layout_name(list(chosen), file.name, draft.settings.read_options)
    before, found = draft.settings.layouts.get(name), file.reading
    is_settled = found and found.table == file.table.name and not found.problem and not found.notes & _TO_CONFIRM
    if chosen != before and not (is_settled and chosen == file.columns.fields):
        edits.append(LayoutEdit(name=name, file=file.name, before=before, after=chosen))
    spellings = {header_key(word): word for word in (*meanings, *draft.settings.status_names)}
    for key, meaning in {header_key(word): meaning for word, meaning in meanings.items()}.items():
        if (known := draft.settings.status_names.get(spellings[key])) != (meaning or None):
            edits.append(NameEdit(setting="status_names", name=spellings[key], before=known, after=meaning or None))
    return edits


def _page(
    visit: Visit,
    file: _File,
    chosen: Mapping[str, str] | None = None,
    meanings: Mapping[str, str] | None = None,
    problem: str | None = None,
    is_preview: bool = False,
) -> Response:
    """Render a file's page, with the `chosen` columns and status `meanings` in its form."""
    found, may_map = file.reading, visit.session.user.may_decide  # the examples can be guests' details
    words = {header_key(word): word for word in (*(found.words if found else ()), *file.columns.words)}
    standing = [*visit.draft.settings.status_names.items(), *(meanings or {}).items()]
    meant = {header_key(word): meaning for word, meaning in standing}
    is_stays = file.table is RESERVATIONS
    groups = STAY_FIELDS if is_stays else {file.table.name: {name: name for name in file.table.names}}
    return visit.render(
        "setup/file.html",
        status_code=400 if problem else 200,
        problem=problem,
        name=file.name,
        found=found,
        upload=upload_of(visit.engine, file.name),
        is_preview=is_preview,
        sample=records(found.sample) if found else [],
        labels=_SAMPLE_LABELS if found and found.table == RESERVATIONS.name else {},
        table=file.table,
        tables=list(_TABLES),
        columns=file.columns if may_map and file.columns.fields else None,
        groups=groups,
        chosen=chosen or file.columns.fields,
        words={word: meant.get(key, "") for key, word in list(words.items())[: overview.MOST_WORDS]},
        meanings=_MEANINGS,
    )
