"""Today: what needs a decision, by the money at stake."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from nightrate.infra.connections.state import push_state
from nightrate.infra.database.views.last_run import last_run
from nightrate.infra.database.views.today import attention
from nightrate.models.approval.worklist import SMALL_CHANGE
from nightrate.review.rendering import engine_of, render, settings_of

STRETCHES_A_PAGE = 50

router = APIRouter()


@router.get("/")
def today(request: Request) -> Response:
    engine = engine_of(request)
    return render(
        request,
        "today.html",
        state=attention(engine),
        runs=last_run(engine),
        pushed=push_state(engine, settings_of(request)),
        small_change=SMALL_CHANGE,
    )


@router.get("/item")
def one_item(request: Request, key: str = "", page: int = 1) -> Response:
    """Every stretch of an item. Once all are decided, the way leads back to Today."""
    state = attention(engine_of(request))
    item = next((item for item in state.items if item.key == key), None)
    if item is None:
        return RedirectResponse("/", status_code=303)
    pages = -(-item.stretch_count // STRETCHES_A_PAGE)
    page = min(max(page, 1), pages)
    return render(
        request,
        "today_item.html",
        state=state,
        small_change=SMALL_CHANGE,
        item=item,
        stretches=item.stretches(STRETCHES_A_PAGE, skip=(page - 1) * STRETCHES_A_PAGE),
        page_number=page,
        page_count=pages,
    )
