"""Turn errors into answers: a page for a person, and JSON for a program."""

from http import HTTPStatus
from typing import Any

import sqlalchemy as sa
from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException

from nightrate.infra.system.faults import DatabaseDown, in_plain_words
from nightrate.models.core.errors import NeedsConfirming, Stale, UsageError
from nightrate.review.access import Interruption, local_path
from nightrate.review.visit import Visit

# The server logs an error that only `Exception` covers, after it is answered.
ANSWERED = (Interruption, HTTPException, UsageError, RequestValidationError, sa.exc.OperationalError, Exception)
_HEADINGS = {400: "That did not work", 403: "Not allowed", 404: "There is no such page", 409: "This has changed"}
_BARE = {
    "Not Found": "Check the address, or start again from Today.",
    "Method Not Allowed": "This address only takes a form from one of the pages, so nothing was changed.",
}
_TYPED = {"price": "The price", "percent": "The percentage", "reason": "The reason", "min_stay": "The minimum stay"}
_NOT_TYPED = "Part of this address or form cannot be read, so nothing was changed. Go back, reload and try again."
_DATABASE_DOWN = "The database is out of reach or busy. Check that it is up, and try again in a moment."
_UNEXPECTED = "Something went wrong in Nightrate. The output of `nightrate review` has the details."


def answer_error(request: Request, error: Exception) -> Response:
    """Answer with an error's status and message: as JSON under `/api/`, and elsewhere as a page."""
    if isinstance(error, Interruption):
        return error.response
    visit, is_api = Visit(request), request.url.path.startswith("/api/")
    if isinstance(error, RequestValidationError) and isinstance(error.body, FormData):
        request.state.back = local_path(str(error.body.get("next", "/")))
    status, message = _status_and_message(error, is_api)
    if is_api:
        response: Response = JSONResponse({"detail": message}, status)
    else:
        heading, back = _HEADINGS.get(status, HTTPStatus(status).phrase), getattr(request.state, "back", "/")
        response = visit.render("problem.html", status_code=status, heading=heading, message=message, back=back)
    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    return response


def _status_and_message(error: Exception, is_api: bool) -> tuple[int, str]:
    """Return 4xx for the sender's mistake, 503 for a known fault, such as a database that is down, and else 500."""
    match error:
        case HTTPException():
            return error.status_code, error.detail if is_api else _BARE.get(error.detail, error.detail)
        case UsageError():
            return 428 if isinstance(error, NeedsConfirming) else 409 if isinstance(error, Stale) else 400, str(error)
        case RequestValidationError() if is_api:
            causes = (f"{'.'.join(map(str, one['loc'][1:])) or 'body'}: {one['msg']}." for one in error.errors()[:5])
            return 400, " ".join(causes)
        case RequestValidationError():
            return 400, " ".join(dict.fromkeys(map(_in_words, error.errors())))
    fault = in_plain_words(error)
    if isinstance(fault, DatabaseDown) or (fault is None and isinstance(error, sa.exc.OperationalError)):
        return 503, _DATABASE_DOWN
    return (503, str(fault)) if fault else (500, _UNEXPECTED)


def _in_words(cause: dict[str, Any]) -> str:
    """Describe a field that failed validation, and name it only if a person types in it."""
    field = _TYPED.get(cause["loc"][-1])
    if field and cause["type"] == "string_too_long":
        return f"{field} is longer than {cause['ctx']['max_length']:,} characters. Shorten it."
    if field and cause["type"] in ("float_parsing", "int_parsing", "finite_number"):
        return f"{field} should be a number, written in digits. Nothing was changed."
    return _NOT_TYPED
