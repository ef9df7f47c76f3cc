"""Show the inbox's files, take uploads, and add, match or ignore the listings that they name."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from fastapi import APIRouter, Response
from starlette.datastructures import FormData, UploadFile

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.runs import last_batch_id
from nightrate.infra.readers.files import SUFFIXES
from nightrate.infra.setup.editing.changes import received, unpriced_changes
from nightrate.infra.setup.editing.draft import SettingsDraft
from nightrate.infra.setup.editing.edits import Edit, FileEdit, IgnoreEdit, NameEdit, PropertiesEdit
from nightrate.infra.setup.editing.inbox import digest_of_file, inside, upload_name
from nightrate.infra.setup.editing.overview import is_quick_to_read, list_files, read_files
from nightrate.infra.setup.editing.properties_file import Cells
from nightrate.models.core.errors import UsageError
from nightrate.models.core.wording import count
from nightrate.review.access import Posted
from nightrate.review.guard import LARGEST_UPLOAD_MB, UPLOAD_PATH
from nightrate.review.rendering import paged
from nightrate.review.setup.properties import cells_in, doubts_about, filled, typed_cells
from nightrate.review.setup.runs import replayed_morning
from nightrate.review.setup.wording import listed
from nightrate.review.visit import Visit, text_in

router = APIRouter()

MOST_FILES = 50  # in one upload
FILES_A_PAGE = 100
LISTINGS_A_FORM = 50
_ENDINGS = sorted({PurePosixPath(f"a{one}").suffix for one in SUFFIXES})
_LIMITS = {"megabytes": LARGEST_UPLOAD_MB, "files": MOST_FILES, "suffixes": _ENDINGS}
_SUGGESTED = ("rooms", "currency", "min_price", "max_price", "base_price")
_LINKS = ("part_of", "connection", "remote_id")  # of a connection's listing


@router.get("/files")
def files(visit: Visit, read: bool = False, page: int = 1) -> Response:
    """Show the inbox's files. A large inbox is read only if `read` asks for that."""
    return _page(visit, read=read, page=page)


@router.post(UPLOAD_PATH)
def upload(visit: Visit, form: Posted) -> Response:
    """Save the uploaded files in the inbox, all of them or none."""
    visit.state.back = "/files"
    sent = [file for file in form.getlist("files") if isinstance(file, UploadFile)]
    try:
        inbox, named = visit.draft.inbox, _named([file for file in sent if file.filename])
        edits = [edit for name, file in named.items() if (edit := received(inbox, name, file.file))]
    except UsageError as error:
        return _page(visit, problem=f"Nothing was uploaded. {error}")
    finally:
        for file in sent:
            file.file.close()
    if edits:
        visit.save(edits, _upload_summary(visit.draft, edits, named))
    else:
        visit.session.flash = "The inbox already has exactly these files."
    return visit.redirect("/files?read=1")


@router.post("/files/remove")
def remove(visit: Visit, form: Posted) -> Response:
    """Remove a file from the inbox, as a change that can be taken back."""
    visit.state.back, name = "/files", text_in(form, "name")
    visit.save([FileEdit(name=name, before=digest_of_file(path_of(visit.draft, name)), after=None)])
    return visit.redirect()


def _page(
    visit: Visit,
    read: bool = False,
    page: int = 1,
    problem: str | None = None,
    typed: FormData | None = None,
    doubts: Sequence[str] = (),
) -> Response:
    """Render the page of the inbox's files. `typed` is a refused form of listings, and `doubts` are questions on it."""
    draft, inbox, found = visit.draft, visit.inbox, None
    present = list_files(inbox) if inbox else []
    if inbox and (read or is_quick_to_read(inbox, draft.settings.read_options)):
        found = read_files(draft.inbox, draft.settings)
    unknown, names = (records(found.unknown.head(LISTINGS_A_FORM)) if found else []), {}
    with suppress(UsageError):  # the file's own line tells what is wrong with it
        rows = draft.properties()
        names = dict(zip(rows["property_id"].tolist(), rows["name"].fillna(rows["property_id"]).tolist(), strict=True))
    suggested = {f"{number}.{column}": row[column] for number, row in enumerate(unknown) for column in _SUGGESTED}
    targets = names | {row["property_id"]: row["property_id"] for row in unknown}
    matches = records(found.matches) if found else []
    on_page, paging = paged(len(present), page, FILES_A_PAGE)
    return visit.render(
        "setup/files.html",
        status_code=400 if problem or doubts else 200,
        problem=problem,
        inbox=inbox,
        listed=present[on_page],
        **paging,
        found=found,
        unknown=unknown,
        form=typed or typed_cells(suggested),
        names=names,
        targets=targets,
        matches={row["listing"]: row for row in matches if row["same_as"] in targets},
        ignored=draft.settings.ignored_listings,
        doubts=doubts,
        has_batch=bool(last_batch_id(visit.engine)),
        unpriced=unpriced_changes(visit.engine),
        morning=replayed_morning(visit),
        is_running=visit.server.repricing.is_running,
        limits=_LIMITS,
    )


def _upload_summary(draft: SettingsDraft, edits: Sequence[FileEdit], names: Collection[str]) -> str:
    """Say what an upload adds, what it replaces, and which of its files take a name other than the one sent."""
    is_known = any(edit.before for edit in edits) and is_quick_to_read(draft.inbox, draft.settings.read_options)
    earlier = read_files(draft.inbox, draft.settings).files if is_known else {}
    held = {name: f", which held {count(one.rows, 'row')} ({one.kind})" for name, one in earlier.items() if one.kind}
    replaced = [edit.name + held.get(edit.name, "") for edit in edits if edit.before]
    beside = [edit.name for edit in edits if edit.name not in names]
    if len(edits) == 1 and replaced:
        return f"Replaced {replaced[0]}"
    sentences = [f"Uploaded {edits[0].name if len(edits) == 1 else count(len(edits), 'file')}"]
    sentences += [f"Replaced {one}" for one in replaced]
    return ". ".join(sentences + [f"The earlier scrape stays beside {listed(beside)}"] * bool(beside))


def _named(sent: list[UploadFile]) -> dict[str, UploadFile]:
    """Return the uploads by their names in the inbox, or raise `UsageError` for an empty or repeated one."""
    if not sent:
        raise UsageError("Choose one or more files first.")
    if len(sent) > MOST_FILES:
        raise UsageError(f"An upload may hold {count(MOST_FILES, 'file')}. Send fewer at a time.")
    named: dict[str, UploadFile] = {}
    for file in sent:
        if (name := upload_name(file.filename or "")) in named:
            raise UsageError(f"Two of the files are called {name}. Rename one.")
        if not file.size:
            raise UsageError(f"{name} is empty. Export it again.")
        named[name] = file
    return named


def path_of(draft: SettingsDraft, name: str) -> Path:
    """Return the path of the inbox's file with this name, or raise `UsageError`."""
    if name not in {file.name for file in list_files(draft.inbox)}:
        raise UsageError(f"There is no file {name!r} in the inbox. Choose one in Files.")
    return inside(draft.inbox, name)


@router.post("/files/listings")
def map_listings(visit: Visit, form: Posted) -> Response:
    """Save the form's choice for each unknown listing: a new property, another name for a property, or ignored."""
    visit.state.back, draft = "/files", visit.draft
    choices = {str(listing): str(form.get(f"{at}.is", "")) for at, listing in enumerate(form.getlist("listing"))}
    try:
        added = _new_properties(draft, form)
        edits = _other_listings(draft, choices, {*draft.properties()["property_id"], *added})
    except UsageError as error:
        return _page(visit, read=True, problem=f"Nothing was saved. {error}", typed=form)
    doubts = [f"{listing}: {doubt}" for listing, cells in added.items() for doubt in doubts_about(cells or {})]
    if doubts and not form.get("sure"):
        return _page(visit, read=True, typed=form, doubts=doubts)
    if added:
        edits.insert(0, PropertiesEdit(before=dict.fromkeys(added), after=added))
    if not edits:
        return _page(visit, read=True, problem="Nothing was chosen, so nothing was saved.", typed=form)
    visit.save(edits)
    return visit.redirect("/files?read=1")


@router.post("/files/ignored")
def stop_ignoring(visit: Visit, form: Posted) -> Response:
    """Take a listing off the list of those that are not priced."""
    visit.state.back = "/files"
    visit.save([IgnoreEdit(member=str(form.get("listing", "")), before=True, after=False)])
    return visit.redirect("/files?read=1")


def _new_properties(draft: SettingsDraft, form: FormData) -> dict[str, Cells | None]:
    """Read from the form the cells of each listing that is to become a new property."""
    unknown = read_files(draft.inbox, draft.settings).unknown.reindex(columns=["property_id", *_LINKS])
    links = {row.pop("property_id"): row for row in records(unknown)}
    added: dict[str, Cells | None] = {}
    for number, listing in enumerate(map(str, form.getlist("listing"))):
        if form.get(f"{number}.is") == "new":
            typed = {column: text_in(form, f"{number}.{column}") for column in (*_SUGGESTED, "cluster_id")}
            typed |= {"currency": typed["currency"] or text_in(form, "currency"), "country": text_in(form, "country")}
            try:
                added[listing] = filled(cells_in(typed_cells(typed)) | links.get(listing, {}))
            except UsageError as error:
                raise UsageError(f"{listing}: {error}") from None
    return added


def _other_listings(draft: SettingsDraft, choices: dict[str, str], properties: set[str]) -> list[Edit]:
    """Return settings edits that ignore each listing whose choice is "ignore", and alias each "=name" to a property."""
    edits: list[Edit] = []
    for listing, choice in choices.items():
        for _ in choices:  # the other may in turn be the same as a third, or be ignored
            if choice.startswith("=") and choice[1:] not in properties:
                choice = choices.get(choice[1:], "=")
        if choice == "ignore":
            edits.append(IgnoreEdit(member=listing, before=False, after=True))
        elif choice.startswith("="):
            if choice[1:] not in properties:
                raise UsageError(f"{listing} is the same as a listing that is no property. Make one of them new.")
            before = draft.settings.listing_names.get(listing)
            edits.append(NameEdit(setting="listing_names", name=listing, before=before, after=choice[1:]))
    return edits
