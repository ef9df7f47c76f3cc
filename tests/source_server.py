"""A real HTTP server on loopback whose answers a test sets."""

import threading
from collections import Counter
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TOKEN = "s3cr3t-t0ken"


def answer(body=b"", status=200, **headers):
    def send(handler):
        handler.send_response(status)
        for name, value in headers.items():
            handler.send_header(name.replace("_", "-"), value)
        handler.end_headers()
        handler.wfile.write(body.encode() if isinstance(body, str) else body)

    return send


class Site:
    def __init__(self):
        self.port, self.answers, self.visits = 0, {}, Counter()

    def serve(self, name, *answers):
        """The address at which the answers come in turn. The last one repeats."""
        self.answers[name] = [each if callable(each) else answer(each) for each in answers]
        return f"http://127.0.0.1:{self.port}/{TOKEN}/{name}?key={TOKEN}"


@contextmanager
def source_server():
    site = Site()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.partition("?")[0].rpartition("/")[2]
            site.visits[name] += 1
            waiting = site.answers[name]
            with suppress(ConnectionError):
                (waiting.pop(0) if len(waiting) > 1 else waiting[0])(self)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        site.port = server.server_port
        thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True)
        thread.start()
        try:
            yield site
        finally:
            server.shutdown()
            thread.join()
