"""Handle the forms that every page posts to `/decide`, `/undo` and `/revert`."""

import re
from collections.abc import Callable
from datetime import date
from typing import Annotated, Any, Literal

import sqlalchemy as sa
from fastapi import APIRouter, Depends, Form, Response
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
from nightrate.review.rendering import day
from nightrate.review.sessions import Flash
from nightrate.review.visit import Visit

router = APIRouter(include_in_schema=False, dependencies=[Depends(approver)])

Action = Literal["approve", "reject", "override", "clear", "take"]
RowId = Annotated[int, Field(ge=1, lt=2**53)]
BatchId = Annotated[int, Field(ge=1, lt=2**31)]
Reason = Annotated[str, Field(max_length=1000, pattern=r"^[^\x00]*$")]

NIGHTS_IN_A_PREVIEW = 100
NIGHTS_NAMED = 3
TERMS = {"reason", "price", "percent", "percent_of", "min_stay", "confirmed"}  # the fields that `decide` takes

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

    def fields_with(self, **changes: Any) -> dict[str, Any]:
        """Return the fields for a button that sends this form again with `changes`. None leaves a field out."""
        return self.model_copy(update=changes).model_dump(exclude_none=True)


class RevertForm(_PageForm):
    batch: BatchId | None = None


class UndoForm(_PageForm):
    decision: RowId


@router.post("/decide")
def decide_nights(visit: Visit, form: Annotated[DecisionForm, Form()]) -> Response:
    """Approve, reject or override the prices of the form's nights, and redirect back.

    An ambiguous form or a doubtful price gets a question first, and a change by a percentage gets a preview.
    """
    visit.state.back = local_path(form.next)
    seen = _nights_named(visit.engine, form)
    if not seen:
        raise UsageError("No night was selected. Select one or more, and try again.")
    if form.action == "enter":
        if (form.price, form.percent, form.min_stay) == (None,) * 3 and all(night.was_pending for night in seen):
            return _ask_what_is_meant(visit, form, len(seen))
        form = form.model_copy(update={"action": "override"})
    if form.action != "override" and (form.price, form.percent) != (None, None):
        return _ask_what_is_meant(visit, form, len(seen))
    if form.action != "override" and form.min_stay is not None:
        raise UsageError("A minimum stay goes with your own price, so nothing was decided. Give a price, or empty it.")
    if form.percent is not None and form.percent_of and form.price is None and not form.previewed:
        return _preview(visit, form, seen, form.percent, form.percent_of)

    def act() -> str:
        terms = form.model_dump(include=TERMS, exclude_none=True)
        chosen, left_out = _within_bounds(visit.engine, seen) if form.action == "approve" else (seen, "")
        nights = decide(visit.engine, chosen, form.action, by=visit.session.user.name, last_seen=form.seen, **terms)
        done, left = f"{_DONE[form.action]} {count(nights, 'night')}.", len(set(seen)) - nights
        if form.action == "take" and left:
            return f"{done} {left:,} had none that could go in force, such as one outside the bounds."
        return done + left_out

    try:
        return _carry_out(visit, form, act)
    except NeedsConfirming as doubt:
        choices = [("Set it anyway", "danger", form.fields_with(confirmed=True))]
        return visit.render("confirm.html", heading="Confirm this price", message=str(doubt), choices=choices)


@router.post("/undo")
def undo_decision(visit: Visit, form: Annotated[UndoForm, Form()]) -> Response:
    """Undo the decision that the form names, and return to the page with a confirmation."""

    def act() -> str:
        done = undo(visit.engine, form.decision, by=visit.session.user.name, reason=form.reason, seen=form.seen)
        waiting = f" {count(done.waiting, 'night waits', 'nights wait')} for a decision again." * bool(done.waiting)
        kept = f" A later decision keeps {count(done.kept, 'other night')}." * bool(done.kept)
        if done.act.is_undo:
            return f"Made the decision again on {count(done.nights, 'night')}.{kept}"
        return f"Undid decision {done.act.number} on {count(done.nights, 'night')}.{waiting}{kept}"

    return _carry_out(visit, form, act)


@router.post("/revert")
def revert_batch(visit: Visit, form: Annotated[RevertForm, Form()]) -> Response:
    """Revert the batch that the form names, and return to the page with a confirmation."""

    def act() -> str:
        nights = revert(visit.engine, by=visit.session.user.name, batch=form.batch, reason=form.reason, seen=form.seen)
        return f"Reverted {count(nights, 'night')}." if nights else "There was nothing to revert."

    return _carry_out(visit, form, act)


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


def _ask_what_is_meant(visit: Visit, form: DecisionForm, nights: int) -> Response:
    """Ask what the Enter key stands for, or whether the price that was typed or the button that was pressed counts."""
    message = f"Nothing has been decided yet for {count(nights, 'night')}."
    if form.action == "enter":
        choices = [(action.capitalize(), "", form.fields_with(action=action)) for action in ("approve", "reject")]
        return visit.render("confirm.html", heading="Approve or reject?", message=message, choices=choices)
    typed = f"{form.percent:+g}%" if form.price is None else f"{form.price:,.12g}"
    message = f"You typed {typed}, but the button that you pressed would leave it out. {message}"
    choices = [
        (f"Set my price, {typed}", "primary", form.fields_with(action="override")),
        (_WITHOUT_A_PRICE[form.action], "", form.fields_with(price=None, percent=None, min_stay=None)),
    ]
    return visit.render("confirm.html", heading="Which price do you mean?", message=message, choices=choices)


def _preview(visit: Visit, form: DecisionForm, seen: list[Seen], percent: float, percent_of: PercentOf) -> Response:
    """Show the prices that a percentage would set, with a button to set them."""
    nights, doubt, last_seen = preview_percent(visit.engine, seen, percent, percent_of)
    fields = form.fields_with(previewed=True, confirmed=bool(doubt), seen=last_seen)
    label = f"Set {count(len(nights), 'price')}" + " anyway" * bool(doubt)
    return visit.render(
        "confirm.html",
        heading=f"{percent:+g}% on the {'price in force' if percent_of == 'in_force' else 'recommendation'}",
        message=doubt,
        choices=[(label, "danger" if doubt else "primary", fields)],
        nights=nights.head(NIGHTS_IN_A_PREVIEW).to_dict("records"),
        more=max(len(nights) - NIGHTS_IN_A_PREVIEW, 0),
        names=listing_names(visit.engine),
    )


def ranges_in(text: str) -> list[tuple[int, int]] | None:
    """Read ranges of ids, such as "3-5,9", as pairs of the first and the last. Return None if any is malformed."""
    parts = text.split(",")
    ranges = [(int(found[1]), int(found[2] or found[1])) for found in map(_RANGE.fullmatch, parts) if found]
    return None if len(ranges) < len(parts) or any(first > last for first, last in ranges) else ranges


def _nights_named(engine: sa.Engine, form: DecisionForm) -> list[Seen]:
    """Return the form's nights as the page showed them, or raise `UsageError`.

    Those named by ranges of recommendation ids count as pending, or for the action `take` as already decided.
    """
    if not form.recommendation_ids:
        try:
            return [Seen(*night) for night in _NIGHTS.validate_json(form.nights)]
        except ValidationError:
            raise UsageError(_UNREADABLE) from None
    ranges = ranges_in(form.recommendation_ids)
    if form.up_to_batch is None or not ranges:
        raise UsageError(_UNREADABLE)
    rows = rows_in_ranges(engine, ranges, form.up_to_batch)
    if len(rows) != sum(last - first + 1 for first, last in ranges):
        raise UsageError(_UNREADABLE)
    nights = zip(rows["property_id"].tolist(), rows["stay_date"].dt.date, rows["recommendation_id"], strict=True)
    return [Seen(*night, was_pending=form.action != "take") for night in nights]


def _carry_out(visit: Visit, form: _PageForm, act: Callable[[], str]) -> Response:
    """Call `act`, which records a decision and returns its confirmation. Then start a push, and redirect back.

    A double press sends a form twice, and both get the first one's answer.
    """
    visit.state.back, engine, session = local_path(form.next), visit.engine, visit.session
    with session.deciding:
        before, (last_form, answer) = last_seen(engine), session.last_decision or ("", Flash())
        if (last_form, answer.decision) != (repr(form), before):
            answer = Flash(act())
            answer.decision = newest_entry_by(engine, session.user.name, before)
            session.last_decision = repr(form), answer
            start_push(visit.settings)
        session.flash = answer
    return visit.redirect()
