"""Listen on an address, and serve the application there."""

import errno
import socket

import uvicorn
from fastapi import FastAPI

from nightrate.models.core.errors import UsageError


def listen(host: str, port: int) -> socket.socket:
    """Open the port. That is done before the link is printed, so that the link works at once."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise UsageError(f"Port {port} is in use. Stop what uses it, or choose another with --port.") from None
        raise UsageError(f"Cannot listen on {host}, port {port}: {error.strerror}. Check --host and --port.") from None


def link_to(listener: socket.socket, token: str | None) -> str:
    """Return the link to print, with the token if there is one."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/" + (f"?token={token}" if token else "")


def serve(app: FastAPI, listener: socket.socket) -> None:
    """Serve the application on an open socket until the process is interrupted."""
    # An access log would hold the link's token.
    config = uvicorn.Config(
        app, access_log=False, log_level="warning", server_header=False, ws="none", timeout_graceful_shutdown=5
    )
    uvicorn.Server(config).run([listener])
