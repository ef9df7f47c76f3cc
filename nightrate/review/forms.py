"""`/decide` and `/revert`, to which every page posts."""

import re
from datetime import date
from typing import Annotated, Literal

import sqlalchemy as sa
from fastapi import APIRouter, Depends, Form, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field, TypeAdapter, ValidationError, model_validator

from nightrate.infra.database.approval.decisions import Seen, decide
from nightrate.infra.database.approval.revert import revert
from nightrate.infra.database.views.pending import rows_in_ranges
from nightrate.models.core.errors import NeedsConfirming, UsageError
from nightrate.review.access import approver, local_path
from nightrate.review.rendering import engine_of, render
from nightrate.review.sessions import Session

router = APIRouter(include_in_schema=False)

Action = Literal["approve", "reject", "override", "clear"]
RowId = Annotated[int, Field(ge=1, lt=2**53)]
BatchId = Annotated[int, Field(ge=1, lt=2**31)]
Reason = Annotated[str, Field(max_length=1000, pattern=r"^[^\x00]*$")]
Approver = Annotated[Session, Depends(approver)]

_NIGHTS = TypeAdapter(list[tuple[str, date, RowId | None, bool]])
_RANGE = re.compile(r"\s*([0-9]{1,15})(?:-([0-9]{1,15}))?\s*")
_UNREADABLE = "The page sent nights that cannot be read, so nothing was decided. Reload it and try again."
_DONE = {"approve": "Approved", "reject": "Rejected", "override": "Set your price on", "clear": "Cleared your price on"}


class _PageForm(BaseModel, allow_inf_nan=False):
    reason: Reason | None = None
    next: str = "/"

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, fields: dict[str, object]) -> dict[str, object]:
        return {name: value for name, value in fields.items() if str(value).strip()}


class DecisionForm(_PageForm):
    action: Action
    nights: str = "[]"
    up_to_batch: BatchId | None = None
    recommendation_ids: str | None = None
    price: float | None = None
    percent: float | None = None
    confirmed: bool = False


class RevertForm(_PageForm):
    batch: BatchId | None = None


@router.post("/decide")
def decide_nights(request: Request, session: Approver, form: Annotated[DecisionForm, Form()]) -> Response:
    engine = engine_of(request)
    back = request.state.back = local_path(form.next)
    seen = _in_ranges(engine, form) if form.recommendation_ids else _listed(form.nights)
    if not seen:
        raise UsageError("No night was selected. Select one or more, and try again.")
    try:
        nights = decide(
            engine,
            seen,
            form.action,
            by=session.user.name,
            reason=form.reason,
            price=form.price,
            percent=form.percent,
            confirmed=form.confirmed,
        )
    except NeedsConfirming as doubt:
        fields = form.model_dump(exclude_none=True, exclude={"confirmed"})
        return render(request, "confirm.html", message=str(doubt), fields=fields, back=back)
    session.flash = f"{_DONE[form.action]} {_nights(nights)}."
    return RedirectResponse(back, 303)


@router.post("/revert")
def revert_batch(request: Request, session: Approver, form: Annotated[RevertForm, Form()]) -> Response:
    back = request.state.back = local_path(form.next)
    nights = revert(engine_of(request), by=session.user.name, batch=form.batch, reason=form.reason)
    session.flash = f"Reverted {_nights(nights)}." if nights else "There was nothing to revert."
    return RedirectResponse(back, 303)


def _listed(nights: str) -> list[Seen]:
    try:
        return [Seen(*night) for night in _NIGHTS.validate_json(nights)]
    except ValidationError:
        raise UsageError(_UNREADABLE) from None


def _in_ranges(engine: sa.Engine, form: DecisionForm) -> list[Seen]:
    """Every row counts as seen pending, so that the decision is refused if one no longer is."""
    parts = str(form.recommendation_ids).split(",")
    ranges = [(int(found[1]), int(found[2] or found[1])) for found in map(_RANGE.fullmatch, parts) if found]
    if form.up_to_batch is None or len(ranges) < len(parts) or any(first > last for first, last in ranges):
        raise UsageError(_UNREADABLE)
    rows = rows_in_ranges(engine, ranges, form.up_to_batch)
    if len(rows) != sum(last - first + 1 for first, last in ranges):
        raise UsageError(_UNREADABLE)
    nights = zip(rows["property_id"].tolist(), rows["stay_date"].dt.date, rows["recommendation_id"], strict=True)
    return [Seen(*night, was_pending=True) for night in nights]


def _nights(number: int) -> str:
    return f"{number:,} night{'' if number == 1 else 's'}"
