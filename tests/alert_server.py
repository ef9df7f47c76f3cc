"""A server on loopback that records what Apprise posts to a json:// address."""

import json
from contextlib import contextmanager
from dataclasses import dataclass, field

from tests.loopback import answer, loopback_server


@dataclass
class AlertInbox:
    url: str = ""
    status: int = 200
    alerts: list[dict] = field(default_factory=list)  # those it took: each has "title", "message" and "type"


@contextmanager
def alert_server(status=200, hang=False):
    """Yield an `AlertInbox`. With `hang`, the server answers only as it shuts down."""
    inbox = AlertInbox(status=status)

    def respond(handler):
        if inbox.status == 200:
            inbox.alerts.append(json.loads(handler.body))
        if hang:
            handler.closing.wait()
        answer(status=inbox.status, Content_Length="0")(handler)

    with loopback_server(respond) as port:
        inbox.url = f"json://127.0.0.1:{port}/hook"
        yield inbox
