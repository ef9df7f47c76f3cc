"""Show Today: what needs a decision, by the money at stake, what needs a look, and what a cover has approved."""

import json
from typing import Any
from urllib.parse import urlencode

import pandas as pd
import sqlalchemy as sa
from fastapi import APIRouter, Query, Response

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.engine import rows_of
from nightrate.infra.database.outlook import stored_concerns
from nightrate.infra.database.schema import batches, runs
from nightrate.infra.database.views.cover import approved_in, latest_cover, recent_cover
from nightrate.infra.database.views.overview import last_run
from nightrate.infra.database.views.today import Attention, attention
from nightrate.infra.setup.editing.edits import PropertiesEdit, RuleEdit, cells_of
from nightrate.models.approval.worklist import SMALL_CHANGE
from nightrate.models.business.watch import HEADINGS
from nightrate.models.core.errors import Stale, UsageError
from nightrate.models.core.rule import Rule
from nightrate.review.pages.calendars import Choice, chosen_listings
from nightrate.review.rendering import paged
from nightrate.review.setup.changes import previewed
from nightrate.review.visit import Visit, property_in

STRETCHES_A_PAGE = 50
_ANY_RUN = sa.select(1).where(sa.exists(runs.select()) | sa.exists(batches.select()))

router = APIRouter()


@router.get("/")
def today(visit: Visit, tag: str = "") -> Response:
    """Show Today: the pending prices grouped into items, and what the last run found. A new home goes to Files."""
    if not rows_of(visit.engine, _ANY_RUN):
        return visit.redirect("/files")
    choice, rules = chosen_listings(visit, tag=tag), visit.settings.rules
    names = {one.property_id: one.name for one in choice.listings}
    concerns = [
        one | {"name": names[one["property_id"]], "heading": HEADINGS[one["kind"]], "done": _rule_of(one) in rules}
        for one in stored_concerns(visit.engine)
        if one["property_id"] in names
    ]
    return visit.render(
        "today.html",
        state=_attention(visit, choice),
        choice=choice,
        runs=last_run(visit.engine),
        pushed=visit.state.notices.pushed,
        concerns=sorted(concerns, key=lambda one: one["done"]),
        cover=recent_cover(visit.engine),
        small_change=SMALL_CHANGE,
    )


@router.get("/cover")
def approved_for_you(visit: Visit) -> Response:
    """List, by property, the prices that the latest holiday rule approved while the host was away."""
    cover = latest_cover(visit.engine)
    rows = approved_in(visit.engine, cover) if cover else pd.DataFrame()
    names = {one.property_id: one.name for one in chosen_listings(visit).listings}
    return visit.render("cover.html", cover=cover, names=names, rows=records(rows))


def _attention(visit: Visit, choice: Choice) -> Attention:
    """Return the pending prices grouped for the Today page, for all properties or those with the chosen tag."""
    state = attention(visit.engine)
    return state.of([listing.property_id for listing in choice.listings]) if choice.tag else state


@router.get("/item")
def one_item(visit: Visit, key: str = "", tag: str = "", page: int = 1) -> Response:
    """Show every run of nights in one group of pending prices, or redirect to Today once all are decided."""
    choice = chosen_listings(visit, tag=tag)
    state = _attention(visit, choice)
    item = next((item for item in state.items if item.key == key), None)
    if item is None:
        return visit.redirect(f"/?{urlencode({'tag': choice.tag})}" if choice.tag else "/")
    on_page, paging = paged(item.stretch_count, page, STRETCHES_A_PAGE)
    return visit.render(
        "today_item.html",
        state=state,
        small_change=SMALL_CHANGE,
        item=item,
        choice=choice,
        stretches=item.stretches(STRETCHES_A_PAGE, skip=on_page.start),
        **paging,
    )


@router.get("/look")
def preview_suggestion(visit: Visit, property_id: str = Query("", alias="id")) -> Response:
    """Preview the change that is suggested for a property. Nothing is saved until the preview's form is sent."""
    visit.state.back = "/"
    concern = next((one for one in stored_concerns(visit.engine) if one["property_id"] == property_id), None)
    if concern is None:
        raise Stale("The last run found nothing about this property that needs a look.")
    rules, notes = visit.draft.settings.rules, [concern["evidence"]]
    if rule := _rule_of(concern):
        return previewed(visit, [RuleEdit(position=len(rules), before=None, after=rule)], "/", doubts=notes)
    row, cells = property_in(visit.portfolio(), property_id), json.loads(concern["change"])["cells"]
    if not row["editable"]:
        raise UsageError(f"{property_id!r} is in no properties file of the inbox. Change it where it comes from.")
    # Both bounds go with the edit, so that it cannot cross one that was changed since the run.
    before = cells_of(row, list(dict.fromkeys(["min_price", "max_price", *cells])))
    after = before | cells
    if after == before or after["min_price"] > after["max_price"]:
        raise Stale("The property has changed since the last run. Reprice to see whether it still needs a look.")
    edit = PropertiesEdit(before={property_id: before}, after={property_id: after})
    return previewed(visit, [edit], "/", doubts=notes)


def _rule_of(concern: dict[str, Any]) -> Rule | None:
    """Return the pricing rule that a stored warning about a property suggests, or None if it suggests none."""
    keys = json.loads(concern["change"]).get("rule")
    return Rule.model_validate(keys) if keys else None
