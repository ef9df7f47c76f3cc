"""Files: the inbox, uploads, and how each file is read."""

from contextlib import suppress
from math import ceil
from pathlib import Path, PurePosixPath
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData, UploadFile

from nightrate.infra.database.approval.publishing.published import last_batch_id
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import runs
from nightrate.infra.editing.changes import received, unpriced_changes
from nightrate.infra.editing.draft import SettingsDraft
from nightrate.infra.editing.edits import Edit, FileEdit, NameEdit, PropertiesEdit, RenameEdit, digest_of_file, inside
from nightrate.infra.editing.inbox import upload_name
from nightrate.infra.editing.overview import InboxReading, headers_of, is_quick_to_read, list_files, read_files
from nightrate.infra.editing.properties_file import Cells
from nightrate.infra.readers.files import SUFFIXES
from nightrate.infra.readers.parsing.headers import header_key
from nightrate.models.core.errors import UsageError
from nightrate.models.core.tables import DECISIONS, RESERVATIONS, TABLES
from nightrate.review.access import Interruption, signed_in
from nightrate.review.guard import LARGEST_UPLOAD_MB, UPLOAD_PATH
from nightrate.review.rendering import counted, engine_of, render
from nightrate.review.sessions import Session
from nightrate.review.setup.properties import cells_in, filled, typed_cells
from nightrate.review.setup.runs import replayed_morning
from nightrate.review.setup.workspace import Posted, draft_of, known_inbox, records, save, text_in

router = APIRouter()

MOST_FILES = 50  # in one upload
FILES_A_PAGE = 100
LISTINGS_A_FORM = 50
_SUGGESTED = ("rooms", "currency", "min_price", "max_price", "base_price")
_LINKS = ("part_of", "connection", "remote_id")  # of a connection's listing
_TABLES = {name: table for name, table in TABLES.items() if table is not DECISIONS}


def lead_a_newcomer(request: Request, session: Annotated[Session, Depends(signed_in)]) -> None:
    """Today has nothing to say of a home that has never had a run."""
    if request.url.path == "/" and not session.user.limited and not last_batch_id(engine_of(request)):
        with reading(engine_of(request)) as connection:
            if connection.execute(runs.select().limit(1)).first() is None:
                raise Interruption(RedirectResponse("/files", 303))


@router.get("/files")
def files(request: Request, read: bool = False, page: int = 1) -> Response:
    return _files(request, read=read, page=page)


@router.post(UPLOAD_PATH)
def upload(request: Request, form: Posted) -> Response:
    request.state.back = "/files"
    sent = [file for file in form.getlist("files") if isinstance(file, UploadFile)]
    try:
        inbox, named = draft_of(request).inbox, _named([file for file in sent if file.filename])
        edits = [edit for name, file in named.items() if (edit := received(inbox, name, file.file))]
    except UsageError as error:
        return _files(request, problem=f"Nothing was uploaded. {error}")
    finally:
        for file in sent:
            file.file.close()
    if edits:
        save(request, edits)
    else:
        request.state.session.flash = "The inbox already has exactly these files."
    return RedirectResponse("/files?read=1", 303)


@router.get("/files/file")
def one_file(request: Request, name: str = "", table: str = "") -> Response:
    return _file(request, name, table)


@router.post("/files/remove")
def remove(request: Request, form: Posted) -> Response:
    request.state.back, name = "/files", text_in(form, "name")
    save(request, [FileEdit(name=name, before=digest_of_file(_path(draft_of(request), name)), after=None)])
    return RedirectResponse("/files", 303)


@router.post("/files/columns")
def map_columns(request: Request, form: Posted) -> Response:
    draft, name, table = draft_of(request), text_in(form, "name"), text_in(form, "table")
    request.state.back = _link(name)
    _path(draft, name)
    chosen = dict(zip(map(str, form.getlist("header")), map(str, form.getlist("column")), strict=False))
    columns = [column for column in chosen.values() if column]
    if table not in _TABLES or not set(columns) <= set(_columns(table)):
        raise UsageError("The page sent columns that the table does not have. Reload it and try again.")
    if twice := sorted({column for column in columns if columns.count(column) > 1}):
        return _file(request, name, table, f"Two headers are mapped to {twice[0]}. Keep one.", chosen)
    edits: list[Edit] = []
    for header, column in chosen.items():
        key = _spelling(header, draft.settings.column_names)
        before, after = (
            draft.settings.column_names.get(key),
            column if column and header_key(column) != header_key(header) else None,
        )
        if before != after and (after or before in _columns(table)):
            edits.append(NameEdit(setting="column_names", name=key, before=before, after=after))
    found = _reading(draft).files.get(name)
    if found is None or found.table != table:  # only a channel's export is known by its content
        edits.append(RenameEdit(before=name, after=f"{table}-{PurePosixPath(name).name}"))
        name = str(edits[-1].after)
    if not edits:
        return _file(request, name, table, "Nothing differs from the mapping as it stands.", chosen)
    save(request, edits)
    return RedirectResponse(_link(name), 303)


@router.post("/files/listings")
def map_listings(request: Request, form: Posted) -> Response:
    """Each listing becomes a property, or another name of one, or is left for now."""
    request.state.back, draft = "/files", draft_of(request)
    known, names = set(draft.properties()["property_id"]), draft.settings.listing_names
    links = {
        row["property_id"]: row for row in records(_reading(draft).unknown.reindex(columns=["property_id", *_LINKS]))
    }
    added: dict[str, Cells | None] = {}
    edits: list[Edit] = []
    for number, listing in enumerate(map(str, form.getlist("listing"))):
        choice = str(form.get(f"{number}.is", ""))
        if choice == "new":
            typed = {column: text_in(form, f"{number}.{column}") for column in (*_SUGGESTED, "cluster_id")}
            typed["currency"] = typed["currency"] or text_in(form, "currency")
            try:
                cells = cells_in(typed_cells(typed | {"country": text_in(form, "country")}))
                added[listing] = filled(cells | {column: links.get(listing, {}).get(column) for column in _LINKS})
            except UsageError as error:
                return _files(request, read=True, problem=f"Nothing was saved. {listing}: {error}", typed=form)
        elif choice.startswith("=") and choice[1:] in known:
            edits.append(NameEdit(setting="listing_names", name=listing, before=names.get(listing), after=choice[1:]))
    if added:
        edits.insert(0, PropertiesEdit(before=dict.fromkeys(added), after=added))
    if not edits:
        return _files(request, read=True, problem="Every listing was left for now, so nothing was saved.", typed=form)
    save(request, edits)
    return RedirectResponse("/files?read=1", 303)


def _files(
    request: Request, read: bool = False, page: int = 1, problem: str | None = None, typed: FormData | None = None
) -> Response:
    draft, inbox = draft_of(request), known_inbox(request)
    listed = list_files(inbox) if inbox else []
    found = _reading(draft) if inbox and (read or is_quick_to_read(inbox, draft.settings.read_options)) else None
    unknown, names = (records(found.unknown.head(LISTINGS_A_FORM)) if found else []), {}
    with suppress(UsageError):  # the file's own line tells what is wrong with it
        rows = draft.properties()
        names = dict(zip(rows["property_id"].tolist(), rows["name"].fillna(rows["property_id"]).tolist(), strict=True))
    suggested = {f"{number}.{column}": row[column] for number, row in enumerate(unknown) for column in _SUGGESTED}
    pages = max(ceil(len(listed) / FILES_A_PAGE), 1)
    page = min(max(page, 1), pages)
    return render(
        request,
        "setup/files.html",
        status_code=400 if problem else 200,
        problem=problem,
        inbox=inbox,
        listed=listed[(page - 1) * FILES_A_PAGE : page * FILES_A_PAGE],
        page_number=page,
        pages=pages,
        found=found,
        unknown=unknown,
        form=typed or typed_cells(suggested),
        names=names,
        has_batch=bool(last_batch_id(engine_of(request))),
        unpriced=unpriced_changes(engine_of(request)),
        morning=replayed_morning(request),
        is_running=request.app.state.repricing.is_running,
        limits={
            "megabytes": LARGEST_UPLOAD_MB,
            "files": MOST_FILES,
            "suffixes": sorted({PurePosixPath(f"a{one}").suffix for one in SUFFIXES}),
        },
    )


def _file(
    request: Request, name: str, table: str, problem: str | None = None, chosen: dict[str, str] | None = None
) -> Response:
    request.state.back, draft = "/files", draft_of(request)
    path, found = _path(draft, name), _reading(draft).files.get(name)
    known_as = found.table if found else None
    table = table if table in _TABLES else known_as if known_as in _TABLES else RESERVATIONS.name
    headers = headers_of(path, name, _TABLES[str(table)], draft.settings.read_options)
    columns, mapped = {header_key(column): column for column in _columns(str(table))}, draft.settings.column_names
    standing = {
        header: mapped.get(_spelling(header, mapped)) or columns.get(header_key(header), "") for header in headers
    }
    return render(
        request,
        "setup/file.html",
        status_code=400 if problem else 200,
        problem=problem,
        name=name,
        found=found,
        sample=records(found.sample) if found else [],
        table=_TABLES[str(table)],
        tables=list(_TABLES),
        headers=headers if request.state.session.user.may_decide else {},  # the examples can be guests' details
        columns=list(columns.values()),
        chosen=chosen or standing,
    )


def _named(sent: list[UploadFile]) -> dict[str, UploadFile]:
    if not sent:
        raise UsageError("Choose one or more files first.")
    if len(sent) > MOST_FILES:
        raise UsageError(f"An upload may hold {counted(MOST_FILES, 'file')}. Send fewer at a time.")
    named: dict[str, UploadFile] = {}
    for file in sent:
        if (name := upload_name(file.filename or "")) in named:
            raise UsageError(f"Two of the files are called {name}. Rename one.")
        if not file.size:
            raise UsageError(f"{name} is empty. Export it again.")
        named[name] = file
    return named


def _columns(table: str) -> list[str]:
    return [*_TABLES[table].names, *(["nights"] if table == RESERVATIONS.name else [])]


def _spelling(header: str, column_names: dict[str, str]) -> str:
    """The header as the setting already writes it, if it does."""
    return next((known for known in column_names if header_key(known) == header_key(header)), header)


def _reading(draft: SettingsDraft) -> InboxReading:
    return read_files(draft.inbox, draft.settings)


def _path(draft: SettingsDraft, name: str) -> Path:
    if name not in {file.name for file in list_files(draft.inbox)}:
        raise UsageError(f"There is no file {name!r} in the inbox. Choose one in Files.")
    return inside(draft.inbox, name)


def _link(name: str) -> str:
    return f"/files/file?{urlencode({'name': name})}"
