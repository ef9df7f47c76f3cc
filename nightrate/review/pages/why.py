"""Show why a night has its price: the steps in money, the chance of a sale, and the decision."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise
from typing import NamedTuple

from fastapi import APIRouter, Query, Request, Response

from nightrate.infra.database.views.explanations import explain_night
from nightrate.infra.database.views.history import last_seen
from nightrate.models.core.errors import UsageError
from nightrate.review.pages.calendars import known_listing, nights_of, read_day
from nightrate.review.rendering import engine_of, render

router = APIRouter()

_THINNEST = 1.0  # percent, so that a small step still shows


class Bar(NamedTuple):
    """A bar's place and size, in percent of the drawing's width."""

    left: float
    width: float


@router.get("/why")
def why(request: Request, property_id: str = Query("", alias="property"), date: str = "") -> Response:
    """Show how one night's price was made, with the form to decide it."""
    listing, day = known_listing(request, property_id), read_day(date)
    # Read first: if a batch arrives in between, a decision is refused as stale, not applied to an unseen price.
    seen, night = last_seen(engine_of(request)), nights_of(request, [listing], day, day)[0]
    try:
        found = explain_night(engine_of(request), property_id, day, alone=request.state.session.user.limited)
        explanation, note, beyond_feed = found.with_price_in_force, found.note, found.beyond_feed
    except UsageError as error:  # stepping onto an unpriced night should leave the way back open
        explanation, note, beyond_feed = None, str(error), False
    return render(
        request,
        "why.html",
        listing=listing,
        night=night,
        why=explanation,
        note=note,
        beyond_feed=beyond_feed,
        seen=seen,
        bars=waterfall([step.total for step in explanation.steps]) if explanation else [],
        earlier=day - timedelta(days=1),
        later=day + timedelta(days=1),
    )


def waterfall(totals: Sequence[float]) -> list[Bar]:
    """Lay out a waterfall chart of a price's running totals, with a bar for each step and one for the result.

    The axis skips zero, or the steps would be specks.
    """
    if not totals:
        return []
    high = max(totals)
    low = max(min(totals) - (high - min(totals)) / 2, 0) if high > min(totals) else 0
    marks = [0.0, *((total - low) / ((high - low) or 1) * 100 for total in totals), 0.0]
    spans = [(min(pair), max(abs(pair[1] - pair[0]), _THINNEST)) for pair in pairwise(marks)]
    return [Bar(round(min(left, 100 - width), 2), round(width, 2)) for left, width in spans]
