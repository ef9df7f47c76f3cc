"""Handle the forms that every page posts to `/decide`, `/undo` and `/revert`."""

import re
from collections.abc import Callable
from datetime import date
from typing import Annotated, Any, Literal

import sqlalchemy as sa
from fastapi import APIRouter, Depends, Form, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field, TypeAdapter, ValidationError, model_validator

from nightrate.infra.connections.push_process import start_push
from nightrate.infra.database.approval.deciding.acts import newest_entry_by
from nightrate.infra.database.approval.deciding.decisions import Seen, decide, preview_percent, ruled_out_among
from nightrate.infra.database.approval.deciding.overrides import PercentOf
from nightrate.infra.database.approval.going_back.revert import revert
from nightrate.infra.database.approval.going_back.undo import undo
from nightrate.infra.database.views.calendar import listing_names
from nightrate.infra.database.views.history import last_seen
from nightrate.infra.database.views.pending import rows_in_ranges
from nightrate.models.core.errors import NeedsConfirming, UsageError
from nightrate.models.core.wording import count
from nightrate.review.access import approver, local_path
from nightrate.review.rendering import day, engine_of, render, settings_of
from nightrate.review.sessions import Flash, Session

router = APIRouter(include_in_schema=False)

Action = Literal["approve", "reject", "override", "clear", "take"]
RowId = Annotated[int, Field(ge=1, lt=2**53)]
BatchId = Annotated[int, Field(ge=1, lt=2**31)]
Reason = Annotated[str, Field(max_length=1000, pattern=r"^[^\x00]*$")]
Approver = Annotated[Session, Depends(approver)]

NIGHTS_IN_A_PREVIEW = 100
NIGHTS_NAMED = 3

_NIGHTS = TypeAdapter(list[tuple[str, date, RowId | None, bool]])
_RANGE = re.compile(r"\s*([0-9]{1,15})(?:-([0-9]{1,15}))?\s*")
_UNREADABLE = "The page sent nights that cannot be read, so nothing was decided. Reload it and try again."
_DONE = {
    "approve": "Approved",
    "reject": "Rejected",
    "override": "Set your price on",
    "clear": "Cleared your price on",
    "take": "Took the recommendation on",
}
_WITHOUT_A_PRICE = {
    "approve": "Approve the recommendation",
    "reject": "Reject the recommendation",
    "clear": "Clear the override",
    "take": "Take the recommendation",
}


class _PageForm(BaseModel, allow_inf_nan=False):
    reason: Reason | None = None
    next: str = "/"
    seen: int | None = Field(None, ge=0, lt=2**53)  # the log's last id when the page was loaded

    @model_validator(mode="before")
    @classmethod
    def _drop_blank_fields(cls, fields: dict[str, object]) -> dict[str, object]:
        return {name: value for name, value in fields.items() if str(value).strip()}


class DecisionForm(_PageForm):
    action: Action | Literal["enter"]  # the Enter key, pressed in one of the fields
    nights: str = "[]"
    up_to_batch: BatchId | None = None
    recommendation_ids: str | None = None
    price: float | None = None
    percent: float | None = None
    percent_of: PercentOf | None = None  # a form that names it is shown the prices first
    min_stay: int | None = None
    previewed: bool = False
    confirmed: bool = False


class RevertForm(_PageForm):
    batch: BatchId | None = None


class UndoForm(_PageForm):
    decision: RowId


@router.post("/decide")
def decide_nights(request: Request, session: Approver, form: Annotated[DecisionForm, Form()]) -> Response:
    """Approve, reject or override the prices of the form's nights, and redirect back.

    An ambiguous form or a doubtful price gets a question first, and a change by a percentage gets a preview.
    """
    engine = engine_of(request)
    request.state.back = local_path(form.next)
    seen = _in_ranges(engine, form) if form.recommendation_ids else _parse_nights_json(form.nights)
    if not seen:
        raise UsageError("No night was selected. Select one or more, and try again.")
    if form.action == "enter":
        if (form.price, form.percent, form.min_stay) == (None,) * 3 and all(night.was_pending for night in seen):
            return _ask_to_approve_or_reject(request, form, len(seen))
        form = form.model_copy(update={"action": "override"})
    if form.action != "override" and (form.price, form.percent) != (None, None):
        return _ask_which_price(request, form, len(seen))
    if form.action != "override" and form.min_stay is not None:
        raise UsageError("A minimum stay goes with your own price, so nothing was decided. Give a price, or empty it.")
    if form.percent is not None and form.percent_of and form.price is None and not form.previewed:
        return _preview(request, form, seen, form.percent, form.percent_of)

    def act() -> str:
        """Record the form's decision on its nights, and return the confirmation to show."""
        terms = form.model_dump(
            include={"reason", "price", "percent", "percent_of", "min_stay", "confirmed"}, exclude_none=True
        )
        chosen, left_out = _within_bounds(engine, seen) if form.action == "approve" else (seen, "")
        nights = decide(engine, chosen, form.action, by=session.user.name, last_seen=form.seen, **terms)
        done, left = f"{_DONE[form.action]} {count(nights, 'night')}.", len(set(seen)) - nights
        if form.action == "take" and left:
            return f"{done} {left:,} had none that could go in force, such as one outside the bounds."
        return done + left_out

    try:
        return _carry_out(request, session, form, act)
    except NeedsConfirming as doubt:
        choices = [("Set it anyway", "danger", _form_fields_with(form, confirmed=True))]
        return render(request, "confirm.html", heading="Confirm this price", message=str(doubt), choices=choices)


@router.post("/undo")
def undo_decision(request: Request, session: Approver, form: Annotated[UndoForm, Form()]) -> Response:
    """Undo the decision that the form names, and return to the page with a confirmation."""
    request.state.back = local_path(form.next)

    def act() -> str:
        """Undo the form's decision, and return the confirmation to show."""
        done = undo(engine_of(request), form.decision, by=session.user.name, reason=form.reason, seen=form.seen)
        waiting = f" {count(done.waiting, 'night waits', 'nights wait')} for a decision again." * bool(done.waiting)
        kept = f" A later decision keeps {count(done.kept, 'other night')}." * bool(done.kept)
        if done.act.is_undo:
            return f"Made the decision again on {count(done.nights, 'night')}.{kept}"
        return f"Undid decision {done.act.number} on {count(done.nights, 'night')}.{waiting}{kept}"

    return _carry_out(request, session, form, act)


@router.post("/revert")
def revert_batch(request: Request, session: Approver, form: Annotated[RevertForm, Form()]) -> Response:
    """Revert the batch that the form names, and return to the page with a confirmation."""
    request.state.back = local_path(form.next)

    def act() -> str:
        """Revert the form's batch, and return the confirmation to show."""
        nights = revert(engine_of(request), by=session.user.name, batch=form.batch, reason=form.reason, seen=form.seen)
        return f"Reverted {count(nights, 'night')}." if nights else "There was nothing to revert."

    return _carry_out(request, session, form, act)


def _within_bounds(engine: sa.Engine, seen: list[Seen]) -> tuple[list[Seen], str]:
    """Drop the nights whose price is outside the property's bounds or currency, and say which in a sentence.

    If that is all of them, none is dropped, and `decide` refuses.
    """
    found = ruled_out_among(engine, seen)
    barred = dict.fromkeys(zip(found["property_id"], found["stay_date"].dt.date, strict=True))
    rest = [night for night in seen if night[:2] not in barred]
    if not (barred and rest):
        return seen, ""
    names = listing_names(engine)
    named = "; ".join(f"{names.get(name, name)} on {day(night)}" for name, night in list(barred)[:NIGHTS_NAMED])
    more = f"; and {len(barred) - NIGHTS_NAMED:,} more" if len(barred) > NIGHTS_NAMED else ""
    return rest, (
        f" {count(len(barred), 'night is', 'nights are')} left waiting, outside the property's present bounds or "
        f"currency: {named}{more}. The next run offers new prices."
    )


def _ask_to_approve_or_reject(request: Request, form: DecisionForm, nights: int) -> Response:
    """Render a page that asks whether to approve or reject the form's nights, with a button for each."""
    message = f"Nothing has been decided yet for {count(nights, 'night')}."
    choices = [(action.capitalize(), "", _form_fields_with(form, action=action)) for action in ("approve", "reject")]
    return render(request, "confirm.html", heading="Approve or reject?", message=message, choices=choices)


def _ask_which_price(request: Request, form: DecisionForm, nights: int) -> Response:
    """Ask whether the person means the price that they typed or the button that they pressed."""
    typed = f"{form.percent:+g}%" if form.price is None else f"{form.price:,.12g}"
    other = _WITHOUT_A_PRICE[form.action]
    message = (
        f"You typed {typed}, but the button that you pressed would leave it out. "
        f"Nothing has been decided yet for {count(nights, 'night')}."
    )
    choices = [
        (f"Set my price, {typed}", "primary", _form_fields_with(form, action="override")),
        (other, "", _form_fields_with(form, price=None, percent=None, min_stay=None)),
    ]
    return render(request, "confirm.html", heading="Which price do you mean?", message=message, choices=choices)


def _preview(request: Request, form: DecisionForm, seen: list[Seen], percent: float, percent_of: PercentOf) -> Response:
    """Show the prices that a percentage would set, with a button to set them."""
    engine = engine_of(request)
    nights, doubt, last_seen = preview_percent(engine, seen, percent, percent_of)
    fields = _form_fields_with(form, previewed=True, confirmed=bool(doubt), seen=last_seen)
    label = f"Set {count(len(nights), 'price')}" + " anyway" * bool(doubt)
    return render(
        request,
        "confirm.html",
        heading=f"{percent:+g}% on the {'price in force' if percent_of == 'in_force' else 'recommendation'}",
        message=doubt,
        choices=[(label, "danger" if doubt else "primary", fields)],
        nights=nights.head(NIGHTS_IN_A_PREVIEW).to_dict("records"),
        more=max(len(nights) - NIGHTS_IN_A_PREVIEW, 0),
        names=listing_names(engine),
    )


def _form_fields_with(form: DecisionForm, **changes: Any) -> dict[str, Any]:
    """Return the form's fields as a dictionary, with `changes` applied and without those that are None."""
    return form.model_copy(update=changes).model_dump(exclude_none=True)


def _parse_nights_json(nights: str) -> list[Seen]:
    """Parse a form's JSON list of nights, each as the page showed it, or raise `UsageError`."""
    try:
        return [Seen(*night) for night in _NIGHTS.validate_json(nights)]
    except ValidationError:
        raise UsageError(_UNREADABLE) from None


def ranges_in(text: str) -> list[tuple[int, int]] | None:
    """Read ranges of ids, such as "3-5,9", as pairs of the first and the last. Return None if any is malformed."""
    parts = text.split(",")
    ranges = [(int(found[1]), int(found[2] or found[1])) for found in map(_RANGE.fullmatch, parts) if found]
    return None if len(ranges) < len(parts) or any(first > last for first, last in ranges) else ranges


def _in_ranges(engine: sa.Engine, form: DecisionForm) -> list[Seen]:
    """Look up the nights that a form names by ranges of recommendation ids, or raise `UsageError` if any is missing.

    Each counts as having been shown as pending, or for the action `take` as already decided.
    """
    ranges = ranges_in(str(form.recommendation_ids))
    if form.up_to_batch is None or not ranges:
        raise UsageError(_UNREADABLE)
    rows = rows_in_ranges(engine, ranges, form.up_to_batch)
    if len(rows) != sum(last - first + 1 for first, last in ranges):
        raise UsageError(_UNREADABLE)
    nights = zip(rows["property_id"].tolist(), rows["stay_date"].dt.date, rows["recommendation_id"], strict=True)
    return [Seen(*night, was_pending=form.action != "take") for night in nights]


def _carry_out(request: Request, session: Session, form: BaseModel, act: Callable[[], str]) -> Response:
    """Call `act` to record a price decision, start sending prices to the channel managers, and redirect back.

    `act` returns the confirmation to show.

    A double press sends a form twice, and both get the first one's answer.
    """
    engine = engine_of(request)
    with session.deciding:
        before, (last_form, answer) = last_seen(engine), session.last_decision or ("", Flash())
        if (last_form, answer.decision) != (repr(form), before):
            answer = Flash(act())
            answer.decision = newest_entry_by(engine, session.user.name, before)
            session.last_decision = repr(form), answer
            start_push(settings_of(request))
        session.flash = answer
    return RedirectResponse(request.state.back, 303)
