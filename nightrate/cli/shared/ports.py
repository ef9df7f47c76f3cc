"""Choosing a port on loopback for a library's page."""

import socket
from contextlib import suppress

from nightrate.models.core.errors import UsageError
from nightrate.review.server import listen

LOOPBACK = "127.0.0.1"


def loopback_listener(port: int | None, usual: int) -> socket.socket:
    """Listen on `port`. Without one, take the `usual` port, or any free one if that is taken."""
    if port is None:
        with suppress(UsageError):
            return listen(LOOPBACK, usual)
    return listen(LOOPBACK, port or 0)
