"""Errors as answers: a page for a person, JSON for a program."""

from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from nightrate.models.core import errors
from nightrate.review.access import Interruption
from nightrate.review.rendering import render

_HEADINGS = {400: "That did not work", 403: "Not allowed", 404: "There is no such page", 409: "This has changed"}


def answer_errors(app: FastAPI) -> None:
    @app.exception_handler(Interruption)
    def interrupted(request: Request, error: Interruption) -> Response:
        return error.response

    @app.exception_handler(HTTPException)
    def refused(request: Request, error: HTTPException) -> Response:
        response = problem(request, error.status_code, error.detail)
        response.headers.update(error.headers or {})
        return response

    @app.exception_handler(errors.UsageError)
    def mistaken(request: Request, error: errors.UsageError) -> Response:
        if isinstance(error, errors.NeedsConfirming):
            return problem(request, 428, str(error))
        return problem(request, 409 if isinstance(error, errors.Stale) else 400, str(error))

    @app.exception_handler(RequestValidationError)
    def malformed(request: Request, error: RequestValidationError) -> Response:
        causes = (f"{'.'.join(map(str, cause['loc'][1:])) or 'body'}: {cause['msg']}." for cause in error.errors()[:5])
        return problem(request, 400, " ".join(causes))


def problem(request: Request, status: int, message: str) -> Response:
    if request.url.path.startswith("/api/"):
        return JSONResponse({"detail": message}, status)
    heading = _HEADINGS.get(status, HTTPStatus(status).phrase)
    back = getattr(request.state, "back", "/")
    return render(request, "problem.html", status_code=status, heading=heading, message=message, back=back)
