"""Sign people in and out, and check who sent a request before any page or route answers it."""

import getpass
import re
import secrets
from typing import Annotated

from fastapi import APIRouter, Depends, Form, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import FormData

from nightrate.infra.setup.accounts import authenticate, read_accounts
from nightrate.review.sessions import LOCKOUT_SECONDS, Session
from nightrate.review.visit import Visit

router = APIRouter(include_in_schema=False)

_SIGN_IN_COOKIE = "nightrate_sign_in"
_LOCAL_PATH = re.compile(r"/(?![/\\])[^\\\x00-\x1f\x7f]*")
_BEARER = HTTPBearer(auto_error=False, description="The setting api_token, or the token in the printed link.")


class Interruption(Exception):
    """Answers a request with a response in place of its page, such as a redirect or the sign-in form."""

    def __init__(self, response: Response) -> None:
        self.response = response


def local_path(target: str) -> str:
    """Return `target` if it is a path on this site, and else "/", so that no redirect leads to another site."""
    return target if _LOCAL_PATH.fullmatch(target) else "/"


def session_of(request: Request) -> Session | None:
    """Return the session that the request's cookie names, if it is still valid."""
    return request.app.state.sessions.find(request.cookies.get(_cookie_name(request), ""))


def follows_the_link(request: Request) -> bool:
    """Test whether the request carries the token of the link that `nightrate review` printed."""
    return _matches_secret(request.query_params.get("token", ""), request.app.state.token)


def signed_in(request: Request) -> Session:
    """Return the request's session. Start one for the printed link, or else answer with the sign-in page."""
    url = request.url.remove_query_params("token")
    target = f"{url.path}?{url.query}" if url.query else url.path
    if follows_the_link(request):
        try:
            name = getpass.getuser()  # it signs the decisions of those who have no account
        except (KeyError, OSError):
            name = "owner"
        raise Interruption(_enter(request, request.app.state.sessions.start(name), target))
    session = session_of(request)
    if session is None:
        if request.method == "GET":
            raise Interruption(_sign_in_page(request, target, 401))
        raise Interruption(_sign_in_page(request, "/", 401, "You are signed out, so nothing was decided."))
    request.state.session = session
    return session


async def own_form(request: Request, session: Annotated[Session, Depends(signed_in)]) -> Session:
    """Refuse a form that lacks its session's CSRF token."""
    if not _matches_secret(str((await request.form()).get("csrf", "")), session.csrf):
        raise HTTPException(403, "This form is out of date, so nothing was changed. Reload the page and try again.")
    return session


def approver(session: Annotated[Session, Depends(own_form)]) -> Session:
    """Refuse a form from an account that may only look."""
    if not session.user.may_decide:
        raise HTTPException(403, "A viewer may look but not decide. Ask an approver.")
    return session


async def _approvers_form(request: Request, _: Annotated[Session, Depends(approver)]) -> FormData:
    """Read a posted form, once its sender is known to be a signed-in approver."""
    return await request.form()


Posted = Annotated[FormData, Depends(_approvers_form)]


def bearer(request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]) -> None:
    """Refuse a JSON request that lacks a valid bearer token."""
    api_token = request.app.state.settings.api_token
    tokens = (request.app.state.token, api_token.get_secret_value() if api_token else None)
    if given is None or not any(_matches_secret(given.credentials, token) for token in tokens):
        raise HTTPException(401, "Send the header Authorization: Bearer TOKEN.", {"WWW-Authenticate": "Bearer"})


@router.get("/login")
def sign_in_form(request: Request) -> Response:
    """Show the sign-in form."""
    return _sign_in_page(request, "/", 200)


@router.post("/login")
def sign_in(
    request: Request,
    name: Annotated[str, Form(max_length=200)] = "",
    password: Annotated[str, Form()] = "",
    csrf: Annotated[str, Form()] = "",
    next: Annotated[str, Form()] = "/",
) -> Response:
    """Check a name and password, and start a session or show the form again with the reason."""
    state = request.app.state
    if not _matches_secret(csrf, request.cookies.get(_SIGN_IN_COOKIE)):
        return _sign_in_page(request, next, 403, "This form was out of date. Try again.")
    if not state.attempts.admit(name, request.client.host if request.client else ""):
        response = _sign_in_page(request, next, 429, f"Too many attempts. Wait {LOCKOUT_SECONDS // 60} minutes.")
        response.headers["Retry-After"] = str(LOCKOUT_SECONDS)
        return response
    account = authenticate(state.settings.home, name, password)
    if account is None:
        return _sign_in_page(request, next, 401, "The name or the password is wrong.")
    state.attempts.forgive(name)
    return _enter(request, state.sessions.start(account.name, account), next)


@router.post("/logout")
def sign_out(request: Request, session: Annotated[Session, Depends(own_form)]) -> Response:
    """End the session, and lead to the sign-in form."""
    request.app.state.sessions.end(session)
    response = RedirectResponse("/login", 303)
    response.delete_cookie(_cookie_name(request))
    return response


def _sign_in_page(request: Request, target: str, status: int, problem: str | None = None) -> Response:
    """Render the sign-in form, which leads on to `target`, and set the cookie for its CSRF token."""
    csrf = request.cookies.get(_SIGN_IN_COOKIE) or secrets.token_urlsafe()
    visit, form = Visit(request), {"csrf": csrf, "next": local_path(target)}
    has_accounts = bool(read_accounts(visit.settings.home))
    response = visit.render("login.html", status_code=status, problem=problem, has_accounts=has_accounts, **form)
    return _with_http_only_cookie(request, response, _SIGN_IN_COOKIE, csrf)


def _enter(request: Request, session: Session, target: str) -> Response:
    """Set the session's cookie, and redirect to `target` on this site."""
    response = RedirectResponse(local_path(target), 303)
    return _with_http_only_cookie(request, response, _cookie_name(request), session.key)


def _with_http_only_cookie(request: Request, response: Response, name: str, value: str) -> Response:
    response.set_cookie(name, value, httponly=True, samesite="lax", secure=request.url.scheme == "https")
    return response


def _cookie_name(request: Request) -> str:
    """Name the cookie after the port, since browsers share cookies between ports and two homes may be open."""
    return f"nightrate_{request.url.port or 'session'}"


def _matches_secret(given: str, secret: str | None) -> bool:
    """Compare `given` with the secret in constant time. An unset or empty secret matches nothing."""
    return bool(secret) and secrets.compare_digest(given.encode(errors="replace"), str(secret).encode())
