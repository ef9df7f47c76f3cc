"""Show Today: what needs a decision, by the money at stake, and what a cover has approved."""

from urllib.parse import urlencode

import pandas as pd
from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.views.history import approved_in, latest_cover, recent_cover
from nightrate.infra.database.views.overview import last_run
from nightrate.infra.database.views.today import Attention, attention
from nightrate.models.approval.worklist import SMALL_CHANGE
from nightrate.review.pages import outlook
from nightrate.review.pages.calendars import Choice, chosen_listings
from nightrate.review.rendering import engine_of, paged, render

STRETCHES_A_PAGE = 50

router = APIRouter()
router.include_router(outlook.router)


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
        concerns=outlook.needing_a_look(request, {one.property_id: one.name for one in choice.listings}),
        cover=recent_cover(engine),
        small_change=SMALL_CHANGE,
    )


@router.get("/cover")
def approved_for_you(request: Request) -> Response:
    """List, by property, the prices that the latest holiday rule approved while the host was away."""
    engine = engine_of(request)
    cover = latest_cover(engine)
    rows = approved_in(engine, cover) if cover else pd.DataFrame()
    return render(
        request,
        "cover.html",
        cover=cover,
        names={one.property_id: one.name for one in chosen_listings(request).listings},
        rows=records(rows),
    )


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
