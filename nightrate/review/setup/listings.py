"""Handle the forms that add, match or ignore listings, and that merge or remove properties."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.setup.editing.draft import SettingsDraft
from nightrate.infra.setup.editing.edits import Edit, IgnoreEdit, NameEdit, PropertiesEdit
from nightrate.infra.setup.editing.overview import read_files
from nightrate.infra.setup.editing.properties_file import Cells
from nightrate.models.core.errors import UsageError
from nightrate.review.setup.files import SUGGESTED, files_page
from nightrate.review.setup.properties import cells_in, doubts_about, filled, typed_cells
from nightrate.review.setup.workspace import Posted, draft_of, save, text_in

router = APIRouter()

_LINKS = ("part_of", "connection", "remote_id")  # of a connection's listing


@router.post("/files/listings")
def map_listings(request: Request, form: Posted) -> Response:
    """Save the form's choice for each unknown listing: a new property, another name for a property, or ignored."""
    request.state.back, draft = "/files", draft_of(request)
    choices = {str(listing): str(form.get(f"{at}.is", "")) for at, listing in enumerate(form.getlist("listing"))}
    try:
        added = _new_properties(draft, form)
        edits = _other_listings(draft, choices, {*draft.properties()["property_id"], *added})
    except UsageError as error:
        return files_page(request, read=True, problem=f"Nothing was saved. {error}", typed=form)
    doubts = [f"{listing}: {doubt}" for listing, cells in added.items() for doubt in doubts_about(cells or {})]
    if doubts and not form.get("sure"):
        return files_page(request, read=True, typed=form, doubts=doubts)
    if added:
        edits.insert(0, PropertiesEdit(before=dict.fromkeys(added), after=added))
    if not edits:
        return files_page(request, read=True, problem="Nothing was chosen, so nothing was saved.", typed=form)
    save(request, edits)
    return RedirectResponse("/files?read=1", 303)


@router.post("/files/ignored")
def stop_ignoring(request: Request, form: Posted) -> Response:
    """Take a listing off the list of those that are not priced."""
    request.state.back = "/files"
    save(request, [IgnoreEdit(member=str(form.get("listing", "")), before=True, after=False)])
    return RedirectResponse("/files?read=1", 303)


def _new_properties(draft: SettingsDraft, form: FormData) -> dict[str, Cells | None]:
    """Read from the form the cells of each listing that is to become a new property."""
    unknown = read_files(draft.inbox, draft.settings).unknown.reindex(columns=["property_id", *_LINKS])
    links = {row.pop("property_id"): row for row in records(unknown)}
    added: dict[str, Cells | None] = {}
    for number, listing in enumerate(map(str, form.getlist("listing"))):
        if form.get(f"{number}.is") == "new":
            typed = {column: text_in(form, f"{number}.{column}") for column in (*SUGGESTED, "cluster_id")}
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
