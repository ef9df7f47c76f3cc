"""Choosing a port on loopback for a library's page."""

import socket
from contextlib import suppress

from nightrate.models.core.errors import UsageError
from nightrate.review.server import listen

LOOPBACK = "127.0.0.1"


def loopback_listener(port: int | None, usual: int) -> socket.socket:
    """On the port that was asked for. Without one, on the usual port, or on any if that is taken."""
    if port is None:
        with suppress(UsageError):
            return listen(LOOPBACK, usual)
    return listen(LOOPBACK, port or 0)
