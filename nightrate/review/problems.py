"""Turn errors into answers: a page for a person, and JSON for a program."""

from http import HTTPStatus
from typing import Any

import sqlalchemy as sa
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException

from nightrate.infra.system.faults import DatabaseDown, in_plain_words
from nightrate.models.core import errors
from nightrate.review.access import Interruption, local_path
from nightrate.review.rendering import render

_HEADINGS = {400: "That did not work", 403: "Not allowed", 404: "There is no such page", 409: "This has changed"}
_BARE = {
    "Not Found": "Check the address, or start again from Today.",
    "Method Not Allowed": "This address only takes a form from one of the pages, so nothing was changed.",
}
_TYPED = {"price": "The price", "percent": "The percentage", "reason": "The reason", "min_stay": "The minimum stay"}
_NOT_TYPED = "Part of this address or form cannot be read, so nothing was changed. Go back, reload and try again."
_DATABASE_DOWN = "The database is out of reach or busy. Check that it is up, and try again in a moment."
_UNEXPECTED = "Something went wrong in Nightrate. The output of `nightrate review` has the details."


def answer_errors(app: FastAPI) -> None:
    """Give the application a handler for each kind of error."""

    @app.exception_handler(Interruption)
    def send_prepared_response(request: Request, error: Interruption) -> Response:
        return error.response

    @app.exception_handler(HTTPException)
    def answer_http_error(request: Request, error: HTTPException) -> Response:
        message = error.detail if _is_api(request) else _BARE.get(error.detail, error.detail)
        response = problem(request, error.status_code, message)
        response.headers.update(error.headers or {})
        return response

    @app.exception_handler(errors.UsageError)
    def answer_usage_error(request: Request, error: errors.UsageError) -> Response:
        if isinstance(error, errors.NeedsConfirming):
            return problem(request, 428, str(error))
        return problem(request, 409 if isinstance(error, errors.Stale) else 400, str(error))

    @app.exception_handler(sa.exc.OperationalError)
    @app.exception_handler(Exception)  # after this answer the server still logs it
    def failed(request: Request, error: Exception) -> Response:
        """Answer 503 for a known fault, such as a database that is down, and 500 for any other error."""
        fault = in_plain_words(error)
        if isinstance(fault, DatabaseDown) or (fault is None and isinstance(error, sa.exc.OperationalError)):
            return problem(request, 503, _DATABASE_DOWN)
        return problem(request, 503, str(fault)) if fault else problem(request, 500, _UNEXPECTED)

    @app.exception_handler(RequestValidationError)
    def answer_invalid_request(request: Request, error: RequestValidationError) -> Response:
        if not _is_api(request):
            if isinstance(error.body, FormData):
                request.state.back = local_path(str(error.body.get("next", "/")))
            return problem(request, 400, " ".join(dict.fromkeys(map(_in_words, error.errors()))))
        causes = (f"{'.'.join(map(str, cause['loc'][1:])) or 'body'}: {cause['msg']}." for cause in error.errors()[:5])
        return problem(request, 400, " ".join(causes))


def _in_words(cause: dict[str, Any]) -> str:
    """Describe a field that failed validation, and name it only if a person types in it."""
    field = _TYPED.get(cause["loc"][-1])
    if field and cause["type"] == "string_too_long":
        return f"{field} is longer than {cause['ctx']['max_length']:,} characters. Shorten it."
    if field and cause["type"] in ("float_parsing", "int_parsing", "finite_number"):
        return f"{field} should be a number, written in digits. Nothing was changed."
    return _NOT_TYPED


def _is_api(request: Request) -> bool:
    """Test whether the request's path is under `/api/`."""
    return request.url.path.startswith("/api/")


def problem(request: Request, status: int, message: str) -> Response:
    """Answer with an error message: as JSON under `/api/`, and elsewhere as a page."""
    if _is_api(request):
        return JSONResponse({"detail": message}, status)
    heading = _HEADINGS.get(status, HTTPStatus(status).phrase)
    back = getattr(request.state, "back", "/")
    return render(request, "problem.html", status_code=status, heading=heading, message=message, back=back)
