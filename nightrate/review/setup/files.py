"""Show the inbox's files and how each is read, and take uploads."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData, UploadFile

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.engine import rows_of
from nightrate.infra.database.runs import last_batch_id
from nightrate.infra.database.schema import batches, runs
from nightrate.infra.readers.files import SUFFIXES
from nightrate.infra.setup.editing.changes import received, unpriced_changes
from nightrate.infra.setup.editing.draft import SettingsDraft
from nightrate.infra.setup.editing.edits import FileEdit
from nightrate.infra.setup.editing.inbox import digest_of_file, inside, upload_name
from nightrate.infra.setup.editing.overview import is_quick_to_read, list_files, read_files
from nightrate.models.core.errors import UsageError
from nightrate.models.core.wording import count
from nightrate.review.access import Interruption, signed_in
from nightrate.review.guard import LARGEST_UPLOAD_MB, UPLOAD_PATH
from nightrate.review.rendering import engine_of, paged, render
from nightrate.review.sessions import Session
from nightrate.review.setup.properties import typed_cells
from nightrate.review.setup.runs import replayed_morning
from nightrate.review.setup.wording import listed
from nightrate.review.setup.workspace import Posted, draft_of, known_inbox, save, text_in

router = APIRouter()

MOST_FILES = 50  # in one upload
FILES_A_PAGE = 100
LISTINGS_A_FORM = 50
SUGGESTED = ("rooms", "currency", "min_price", "max_price", "base_price")
_ANY_RUN = sa.select(1).where(sa.exists(runs.select()) | sa.exists(batches.select()))


def redirect_new_home(request: Request, session: Annotated[Session, Depends(signed_in)]) -> None:
    """Redirect from Today to Files in a home that has never had a run."""
    if request.url.path == "/" and not session.user.limited and not rows_of(engine_of(request), _ANY_RUN):
        raise Interruption(RedirectResponse("/files", 303))


@router.get("/files")
def files(request: Request, read: bool = False, page: int = 1) -> Response:
    """Show the inbox's files. A large inbox is read only if `read` asks for that."""
    return files_page(request, read=read, page=page)


@router.post(UPLOAD_PATH)
def upload(request: Request, form: Posted) -> Response:
    """Save the uploaded files in the inbox, all of them or none."""
    request.state.back = "/files"
    sent = [file for file in form.getlist("files") if isinstance(file, UploadFile)]
    try:
        inbox, named = draft_of(request).inbox, _named([file for file in sent if file.filename])
        edits = [edit for name, file in named.items() if (edit := received(inbox, name, file.file))]
    except UsageError as error:
        return files_page(request, problem=f"Nothing was uploaded. {error}")
    finally:
        for file in sent:
            file.file.close()
    if edits:
        save(request, edits, _upload_summary(draft_of(request), edits, named))
    else:
        request.state.session.flash = "The inbox already has exactly these files."
    return RedirectResponse("/files?read=1", 303)


@router.post("/files/remove")
def remove(request: Request, form: Posted) -> Response:
    """Remove a file from the inbox, as a change that can be taken back."""
    request.state.back, name = "/files", text_in(form, "name")
    save(request, [FileEdit(name=name, before=digest_of_file(path_of(draft_of(request), name)), after=None)])
    return RedirectResponse("/files", 303)


def files_page(
    request: Request,
    read: bool = False,
    page: int = 1,
    problem: str | None = None,
    typed: FormData | None = None,
    doubts: Sequence[str] = (),
) -> Response:
    """Render the page of the inbox's files. `typed` is a refused form of listings, and `doubts` are questions on it."""
    draft, inbox = draft_of(request), known_inbox(request)
    present = list_files(inbox) if inbox else []
    found = None
    if inbox and (read or is_quick_to_read(inbox, draft.settings.read_options)):
        found = read_files(draft.inbox, draft.settings)
    unknown, names = (records(found.unknown.head(LISTINGS_A_FORM)) if found else []), {}
    with suppress(UsageError):  # the file's own line tells what is wrong with it
        rows = draft.properties()
        names = dict(zip(rows["property_id"].tolist(), rows["name"].fillna(rows["property_id"]).tolist(), strict=True))
    suggested = {f"{number}.{column}": row[column] for number, row in enumerate(unknown) for column in SUGGESTED}
    targets = names | {row["property_id"]: row["property_id"] for row in unknown}
    matches = records(found.matches) if found else []
    on_page, paging = paged(len(present), page, FILES_A_PAGE)
    return render(
        request,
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


def _upload_summary(draft: SettingsDraft, edits: Sequence[FileEdit], names: Collection[str]) -> str:
    """Say what an upload adds, what it replaces, and which of its files take a name other than the one sent."""
    is_known = any(edit.before for edit in edits) and is_quick_to_read(draft.inbox, draft.settings.read_options)
    earlier = read_files(draft.inbox, draft.settings).files if is_known else {}

    def described(name: str) -> str:
        """Return a replaced file's name, with its number of rows and its kind if those are known."""
        found = earlier.get(name)
        return f"{name}, which held {count(found.rows, 'row')} ({found.kind})" if found and found.kind else name

    replaced = [described(edit.name) for edit in edits if edit.before]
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
