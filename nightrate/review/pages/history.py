"""History: who decided what, how recommendations fare, and the way back to before a batch."""

from fastapi import APIRouter, Query, Request, Response

from nightrate.infra.database.views.calendar import latest_batches
from nightrate.infra.database.views.history import gate, recent_decisions
from nightrate.review.rendering import engine_of, render

router = APIRouter()

ACTS_A_PAGE = 25
BATCHES_A_PAGE = 10


@router.get("/history")
def history(
    request: Request, page: int = Query(1, ge=1, lt=2**31), batch: int | None = Query(None, ge=1, lt=2**31)
) -> Response:
    """`page` counts pages of decisions, and `batch` is the newest batch to list."""
    engine = engine_of(request)
    acts = recent_decisions(engine, page * ACTS_A_PAGE + 1).iloc[(page - 1) * ACTS_A_PAGE :]
    batches = latest_batches(engine, BATCHES_A_PAGE + 1, batch)
    return render(
        request,
        "history.html",
        acts=acts.head(ACTS_A_PAGE).to_dict("records"),
        page_number=page,
        has_older_acts=len(acts) > ACTS_A_PAGE,
        gate=gate(engine),
        batches=batches[:BATCHES_A_PAGE],
        older_batch=batches[-1].batch_id if len(batches) > BATCHES_A_PAGE else None,
        has_newer_batches=batch is not None,
    )
