"""Check every request before any route sees it: the Host header, the origin and the size."""

import re
from collections.abc import Collection

from fastapi import HTTPException
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nightrate.infra.settings.services import is_loopback

LARGEST_REQUEST = 1024 * 1024
LARGEST_UPLOAD_MB = 100
UPLOAD_PATH = "/files/upload"
# For a stored report, which has its styles inside it and no script.
REPORT_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'none'; frame-ancestors 'none'"
)

_TOO_LARGE = "The request is over 1 MB, so nothing was changed. Decide fewer nights at a time."
_UPLOAD_TOO_LARGE = (
    f"An upload may hold {LARGEST_UPLOAD_MB} MB, so nothing was kept. Send fewer files at a time, pack a CSV file as "
    ".csv.gz, or copy it into the inbox."
)
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::([0-9]{1,5}))?")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; object-src 'none'; base-uri 'none'; "
        "form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """Middleware that refuses foreign or oversized requests, and adds the security headers to every answer."""

    def __init__(self, app: ASGIApp, allowed_hosts: Collection[str]) -> None:
        """Wrap an ASGI app in middleware that refuses foreign hosts. `allowed_hosts` are further names to accept."""
        self.app, self.allowed_hosts = app, allowed_hosts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Refuse a request from a foreign host or origin, or one that is too large, and add security headers."""
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        received, uploading = 0, scope["path"] == UPLOAD_PATH
        largest = LARGEST_UPLOAD_MB * 1_000_000 if uploading else LARGEST_REQUEST
        length = Headers(scope=scope).get("content-length", "")
        declared = int(length) if re.fullmatch(r"[0-9]{1,18}", length) else 0

        async def receive_within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if max(received, declared) > largest:
                raise HTTPException(413, _UPLOAD_TOO_LARGE if uploading else _TOO_LARGE)
            return message

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                is_report = headers.get("Content-Security-Policy") == REPORT_POLICY
                headers.update(_HEADERS | ({"Content-Security-Policy": REPORT_POLICY} if is_report else {}))
            await send(message)

        await (self._refusal(scope) or self.app)(scope, receive_within_limit, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        """Return a 400 response for an unknown Host, a 403 for a write from a foreign Origin, or else None."""
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        found, own_address = _HOST.fullmatch(host), (scope.get("server") or ("",))[0]
        name = found and int(found[3] or 0) <= 65535 and (found[1] or found[2])
        # Any site can point a name at this machine, so names must be listed.
        if not (name and (is_loopback(name) or name == own_address or name in self.allowed_hosts)):
            return PlainTextResponse("This host name is not allowed. Add it to the setting allowed_hosts.", 400)
        origin = headers.get("origin")
        if scope["method"] not in ("GET", "HEAD") and origin and origin.lower().partition("://")[2] != host:
            return PlainTextResponse("This request came from another site, so nothing was changed.", 403)
        return None
