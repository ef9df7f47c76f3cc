"""A real HTTP server on loopback, for the stand-ins of the services that Nightrate calls."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def loopback_server(respond):
    """Yield the port at which `respond(handler)` answers. To hang until shutdown, it waits on `handler.closing`."""

    class Handler(BaseHTTPRequestHandler):
        closing = threading.Event()

        def do_GET(self):
            with suppress(ConnectionError):  # the client gave up
                respond(self)

        def do_POST(self):
            self.body = self.rfile.read(int(self.headers["Content-Length"]))
            self.do_GET()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True)
        thread.start()
        try:
            yield server.server_port
        finally:
            Handler.closing.set()
            server.shutdown()
            thread.join()


def answer(body=b"", status=200, **headers):
    def send(handler):
        handler.send_response(status)
        for name, value in headers.items():
            handler.send_header(name.replace("_", "-"), value)
        handler.end_headers()
        handler.wfile.write(body.encode() if isinstance(body, str) else body)

    return send
