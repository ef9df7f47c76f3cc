"""A real HTTP server on loopback that records what Apprise posts to a json:// address."""

import json
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class AlertInbox:
    url: str = ""
    alerts: list[dict] = field(default_factory=list)  # each has "title", "message" and "type"


@contextmanager
def alert_server(status=200, hang=False):
    """Yield an `AlertInbox`. With `hang`, the server answers only as it shuts down."""
    inbox, closing = AlertInbox(), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            inbox.alerts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            if hang:
                closing.wait()
            self.send_response(status)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        inbox.url = f"json://127.0.0.1:{server.server_port}/hook"
        thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True)
        thread.start()
        try:
            yield inbox
        finally:
            closing.set()
            server.shutdown()
            thread.join()
