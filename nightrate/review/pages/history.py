"""Show History: who decided or changed what, the approval rates, and the previews of an undo or a revert."""

from collections.abc import Sequence
from datetime import datetime
from itertools import groupby
from operator import itemgetter
from typing import Annotated, Any, NamedTuple

import sqlalchemy as sa
from fastapi import APIRouter, Query, Response

from nightrate.infra.database.approval.going_back.revert import preview_revert, scope_of_revert
from nightrate.infra.database.approval.going_back.undo import preview_undo
from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.views.calendar import latest_batches, listing_names
from nightrate.infra.database.views.history import changes_of_files, gate, last_seen, nights_of_act, recent_decisions
from nightrate.infra.system.clock import in_utc
from nightrate.review.access import local_path
from nightrate.review.visit import Visit

router = APIRouter()

ACTS_A_PAGE = 25
BATCHES_A_PAGE = 10
NIGHTS_A_PAGE = 100
PROPERTIES_IN_A_PREVIEW = 50

Number = Annotated[int, Query(ge=1, lt=2**31)]
Optional = Annotated[int | None, Query(ge=0, lt=2**53)]


class Line(NamedTuple):
    """A decision, in the parts that `recent_decisions` gives, or else a change of a file."""

    when: datetime
    parts: Sequence[dict[str, Any]] = ()
    change: sa.Row | None = None


@router.get("/history")
def history(visit: Visit, page: Number = 1, batch: int | None = Query(None, ge=1, lt=2**31)) -> Response:
    """Show a page of decisions and changes, and the batches up to `batch`."""
    engine, wanted = visit.engine, page * ACTS_A_PAGE + 1
    seen, acts = last_seen(engine), recent_decisions(engine)
    newest = records(acts[acts["decision"].isin(acts["decision"].unique()[:wanted])])
    decisions = (list(parts) for _, parts in groupby(newest, itemgetter("decision")))
    lines = [Line(in_utc(parts[0]["when"]), parts) for parts in decisions]
    lines += [Line(in_utc(change.changed_at), change=change) for change in changes_of_files(engine, wanted)]
    lines = sorted(lines, key=lambda line: line.when, reverse=True)[(page - 1) * ACTS_A_PAGE :]
    batches = latest_batches(engine, BATCHES_A_PAGE + 1, batch)
    return visit.render(
        "history.html",
        seen=seen,
        lines=lines[:ACTS_A_PAGE],
        names=listing_names(engine),
        page_number=page,
        has_older_acts=len(lines) > ACTS_A_PAGE,
        gate=gate(engine),
        batches=batches[:BATCHES_A_PAGE],
        older_batch=batches[-1].batch_id if len(batches) > BATCHES_A_PAGE else None,
        has_newer_batches=batch is not None,
    )


@router.get("/decision")
def one_decision(visit: Visit, number: int = Query(alias="id", ge=1, lt=2**53), page: Number = 1) -> Response:
    """Show one decision, with a page of its nights."""
    act, nights = nights_of_act(visit.engine, number, (page - 1) * NIGHTS_A_PAGE, NIGHTS_A_PAGE + 1)
    shown, has_more = records(nights.head(NIGHTS_A_PAGE)), len(nights) > NIGHTS_A_PAGE
    return visit.render("decision.html", nights=shown, page_number=page, has_more=has_more, **_described(visit, act))


@router.get("/undo")
def before_an_undo(visit: Visit, decision: Optional = None, next: str = "/history") -> Response:
    """Show what undoing a decision would change, with a button to undo it."""
    back = visit.state.back = local_path(next)
    act, changes, kept = preview_undo(visit.engine, decision)
    shown, described = records(changes.properties.head(PROPERTIES_IN_A_PREVIEW)), _described(visit, act)
    return visit.render("going_back.html", kept=kept, changes=changes, shown=shown, back=back, **described)


@router.get("/revert")
def before_a_revert(visit: Visit, batch: Number, seen: Optional = None) -> Response:
    """Show what reverting a batch would change, with a button to revert it."""
    back = visit.state.back = "/history"
    changes = preview_revert(visit.engine, batch=batch, seen=seen)
    shown = records(changes.properties.head(PROPERTIES_IN_A_PREVIEW))
    scope = scope_of_revert(visit.engine, batch)
    return visit.render("going_back.html", batch=batch, scope=scope, changes=changes, shown=shown, back=back)


def _described(visit: Visit, act: Any) -> dict[str, Any]:
    """Return what a template needs to sum up one price decision: who did what to which nights, and when."""
    acts = recent_decisions(visit.engine)
    return {"act": act, "parts": records(acts[acts["decision"] == act.number]), "names": listing_names(visit.engine)}
