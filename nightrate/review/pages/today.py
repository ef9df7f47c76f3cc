"""Show Today: what needs a decision, by the money at stake, what needs a look, and what a cover has approved."""

import json
from typing import Any
from urllib.parse import urlencode

import pandas as pd
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import RedirectResponse

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.outlook import stored_concerns
from nightrate.infra.database.views.cover import approved_in, latest_cover, recent_cover
from nightrate.infra.database.views.overview import last_run
from nightrate.infra.database.views.today import Attention, attention
from nightrate.infra.setup.editing.edits import PropertiesEdit, RuleEdit, cells_of
from nightrate.models.approval.worklist import SMALL_CHANGE
from nightrate.models.business.watch import HEADINGS
from nightrate.models.core.errors import Stale, UsageError
from nightrate.models.core.rule import Rule
from nightrate.review.pages.calendars import Choice, chosen_listings
from nightrate.review.rendering import engine_of, paged, render, settings_of
from nightrate.review.setup.changes import previewed
from nightrate.review.setup.workspace import draft_of, portfolio_of, property_in

STRETCHES_A_PAGE = 50

router = APIRouter()


@router.get("/")
def today(request: Request, tag: str = "") -> Response:
    """Show Today: the pending prices grouped into items, and what the last run found."""
    engine, choice = engine_of(request), chosen_listings(request, tag=tag)
    return render(
        request,
        "today.html",
        state=_attention(request, choice),
        choice=choice,
        runs=last_run(engine),
        pushed=request.state.notices.pushed,
        concerns=_needing_a_look(request, {one.property_id: one.name for one in choice.listings}),
        cover=recent_cover(engine),
        small_change=SMALL_CHANGE,
    )


@router.get("/cover")
def approved_for_you(request: Request) -> Response:
    """List, by property, the prices that the latest holiday rule approved while the host was away."""
    engine = engine_of(request)
    cover = latest_cover(engine)
    rows = approved_in(engine, cover) if cover else pd.DataFrame()
    names = {one.property_id: one.name for one in chosen_listings(request).listings}
    return render(request, "cover.html", cover=cover, names=names, rows=records(rows))


def _attention(request: Request, choice: Choice) -> Attention:
    """Return the pending prices grouped for the Today page, for all properties or those with the chosen tag."""
    state = attention(engine_of(request))
    return state.of([listing.property_id for listing in choice.listings]) if choice.tag else state


@router.get("/item")
def one_item(request: Request, key: str = "", tag: str = "", page: int = 1) -> Response:
    """Show every run of nights in one group of pending prices, or redirect to Today once all are decided."""
    choice = chosen_listings(request, tag=tag)
    state = _attention(request, choice)
    item = next((item for item in state.items if item.key == key), None)
    if item is None:
        return RedirectResponse(f"/?{urlencode({'tag': choice.tag})}" if choice.tag else "/", status_code=303)
    on_page, paging = paged(item.stretch_count, page, STRETCHES_A_PAGE)
    return render(
        request,
        "today_item.html",
        state=state,
        small_change=SMALL_CHANGE,
        item=item,
        choice=choice,
        stretches=item.stretches(STRETCHES_A_PAGE, skip=on_page.start),
        **paging,
    )


def _needing_a_look(request: Request, names: dict[str, str]) -> list[dict[str, Any]]:
    """List the stored warnings about the properties in `names`, with those whose suggested rule is saved last."""
    rules = settings_of(request).rules
    found = [
        one
        | {"name": names[one["property_id"]], "heading": HEADINGS[one["kind"]], "done": _suggested_rule(one) in rules}
        for one in stored_concerns(engine_of(request))
        if one["property_id"] in names
    ]
    return sorted(found, key=lambda one: one["done"])


@router.get("/look")
def preview_suggestion(request: Request, property_id: str = Query("", alias="id")) -> Response:
    """Preview the change that is suggested for a property. Nothing is saved until the preview's form is sent."""
    request.state.back = "/"
    concern = next((one for one in stored_concerns(engine_of(request)) if one["property_id"] == property_id), None)
    if concern is None:
        raise Stale("The last run found nothing about this property that needs a look.")
    draft, notes = draft_of(request), [concern["evidence"]]
    if rule := _suggested_rule(concern):
        addition = RuleEdit(position=len(draft.settings.rules), before=None, after=rule)
        return previewed(request, [addition], "/", doubts=notes)
    row, cells = property_in(portfolio_of(request, draft), property_id), json.loads(concern["change"])["cells"]
    if not row["editable"]:
        raise UsageError(f"{property_id!r} is in no properties file of the inbox. Change it where it comes from.")
    # Both bounds go with the edit, so that it cannot cross one that was changed since the run.
    before = cells_of(row, list(dict.fromkeys(["min_price", "max_price", *cells])))
    after = before | cells
    if after == before or after["min_price"] > after["max_price"]:
        raise Stale("The property has changed since the last run. Reprice to see whether it still needs a look.")
    edit = PropertiesEdit(before={property_id: before}, after={property_id: after})
    return previewed(request, [edit], "/", doubts=notes)


def _suggested_rule(concern: dict[str, Any]) -> Rule | None:
    """Return the pricing rule that a stored warning about a property suggests, or None if it suggests none."""
    keys = json.loads(concern["change"]).get("rule")
    return Rule.model_validate(keys) if keys else None
