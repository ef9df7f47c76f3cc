"""Keep an account that is limited to some properties within them. A route that is not listed here is refused."""

import json
import re
from collections.abc import Callable, Iterable

from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData

from nightrate.infra.database.views.history import properties_of_act
from nightrate.infra.database.views.pending import rows_in_ranges
from nightrate.review.access import Interruption, follows_the_link, session_of
from nightrate.review.forms import ranges_in

OWN_HOME = "/year"

# Pages that show only what `user.sees`, each with the parameter that names a property, if it has one.
PAGES: dict[str, str | None] = {
    "/login": None,
    "/year": "id",
    "/calendar": None,
    "/property": "id",
    "/why": "property",
    "/performance": "property",
    "/report": "property",
    "/report.csv": "property",
    "/prices": "property",
}
_SIGNING = ("/login", "/logout")
_REFUSAL = "Your account is limited to some properties, and this lies beyond them. Ask whoever runs Nightrate."
_ANY_BATCH = 2**31 - 1


async def within_limits(request: Request) -> None:
    """Refuse a limited account's request unless it is about its own properties. This runs before every route."""
    session = await run_in_threadpool(session_of, request)
    if session is None or not session.user.limited:
        return
    request.state.session, path = session, request.url.path
    if request.method == "GET" and path == "/":
        if follows_the_link(request):
            return  # the printed link starts a session of its own, and shows nothing to this one
        raise Interruption(RedirectResponse(OWN_HOME, 303))
    named: Iterable[str] | None = None
    if request.method == "GET" and path in PAGES:
        named = filter(None, request.query_params.getlist(PAGES[path] or ""))
    elif request.method == "POST" and path in _SIGNING:
        named = ()
    elif request.method == "POST" and path in FORMS:
        named = await run_in_threadpool(FORMS[path], request, await request.form())
    if named is None or not all(map(session.user.sees, named)):
        raise HTTPException(403, _REFUSAL)


def _of_decision(request: Request, form: FormData) -> set[str] | None:
    """Return the properties of every night that the form names, or None if that cannot be told."""
    try:
        named = {night[0] for nights in form.getlist("nights") for night in json.loads(str(nights).strip() or "[]")}
    except (ValueError, TypeError, LookupError, RecursionError):
        return None
    if ids := [str(ids) for ids in form.getlist("recommendation_ids") if str(ids).strip()]:
        if not (ranges := ranges_in(",".join(ids))):
            return None
        named |= set(rows_in_ranges(request.app.state.engine, ranges, _ANY_BATCH)["property_id"])
    return named or None


def _of_undo(request: Request, form: FormData) -> set[str] | None:
    """Return the properties of the decision that the form would undo, or None if that cannot be told."""
    numbers = [str(number) for number in form.getlist("decision")]
    if len(numbers) != 1 or not re.fullmatch(r"[0-9]{1,15}", numbers[0]):
        return None
    return properties_of_act(request.app.state.engine, int(numbers[0]))


# Forms, each with the way to tell which properties it is about.
FORMS: dict[str, Callable[[Request, FormData], set[str] | None]] = {"/decide": _of_decision, "/undo": _of_undo}
