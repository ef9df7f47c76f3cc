"""Preview a change of the settings or the properties, save it, and later show it or take it back."""

from collections.abc import Sequence

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import TypeAdapter, ValidationError
from starlette.datastructures import FormData

from nightrate.infra.database.runs import last_batch_id
from nightrate.infra.setup.editing.changes import drafted, find_change
from nightrate.infra.setup.editing.edits import PricingEdit
from nightrate.models.core.errors import UsageError
from nightrate.review.access import local_path
from nightrate.review.rendering import engine_of, render, settings_of, today_of
from nightrate.review.setup.preview import Side, preview
from nightrate.review.setup.runs import replayed_morning, start_run
from nightrate.review.setup.wording import lines_of
from nightrate.review.setup.workspace import Posted, draft_of, known_inbox, portfolio_of, save, text_in

router = APIRouter()

_EDITS = TypeAdapter(list[PricingEdit])


def previewed(
    request: Request, edits: Sequence[PricingEdit], back: str, form: FormData | None = None, doubts: Sequence[str] = ()
) -> Response:
    """Show what the edits would do to the prices. `form` is what the person typed, so that they can go back to it."""
    before, after = draft_of(request), drafted(settings_of(request).home, known_inbox(request), edits)
    outlook = None
    if last_batch_id(engine_of(request)):
        old, new = (Side(portfolio_of(request, draft), draft.settings.config) for draft in (before, after))
        outlook = preview(engine_of(request), today_of(request), old, new, edits, after.settings.max_jump)
    return render(
        request,
        "setup/preview.html",
        lines=lines_of(edits),
        notes=[*doubts, *after.notes],
        preview=outlook,
        as_of=today_of(request),
        edits=_EDITS.dump_json(list(edits), by_alias=True).decode(),
        typed=[(name, value) for name, value in form.multi_items() if name != "action"] if form else None,
        can_reprice=outlook is not None and known_inbox(request) is not None,
        back=back,
    )


@router.post("/settings/save")
def save_previewed(request: Request, form: Posted) -> Response:
    """Save the edits that a preview showed, and start a run if the person asked for one."""
    back = request.state.back = local_path(text_in(form, "next") or "/settings")
    try:
        edits = _EDITS.validate_json(text_in(form, "edits"))
    except ValidationError:
        edits = []
    if not edits:
        raise UsageError("The page sent a change that cannot be read, so nothing was saved. Make it again.")
    save(request, edits)
    if text_in(form, "action") == "reprice":
        start_run(request, replayed_morning(request))
        back = "/runs"
    return RedirectResponse(back, 303)


@router.get("/change")
def one_change(request: Request, change_id: int = Query(alias="id", ge=1, lt=2**31)) -> Response:
    """Show a recorded change of the settings or the inbox, with its values before and after."""
    change = find_change(engine_of(request), change_id)
    return render(request, "setup/change.html", change=change, lines=lines_of(change.edits))


@router.post("/change/undo")
def take_back(request: Request, form: Posted, change_id: int = Query(alias="id", ge=1, lt=2**31)) -> Response:
    """Undo a recorded change by saving its inverse."""
    request.state.back = f"/change?id={change_id}"
    change = find_change(engine_of(request), change_id)
    if not change.edits:
        raise UsageError("This change was recorded without its details, so it has to be taken back in its file.")
    again = change.summary.removeprefix("Took back: ")
    save(request, change.inverse, f"Took back: {again}" if again == change.summary else again, undoes=change_id)
    if change.edits[-1].kind == "account":
        return RedirectResponse("/connections", 303)
    is_of_prices = change.edits[0].kind in ("rule", "boldness", "comp_set", "event", "properties")
    return RedirectResponse("/settings" if is_of_prices else "/files", 303)
