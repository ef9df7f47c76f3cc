"""An OpenAI-compatible endpoint on loopback, whose answers a test sets."""

import json
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def verdict(multiplier, reasons="Quiet and well kept."):
    return json.dumps({"multiplier": multiplier, "reasons": reasons})


@dataclass
class Llm:
    url: str = ""
    answer: str | None = verdict(1.05)
    body: bytes | None = None  # in place of a chat completion
    status: int = 200
    hang: bool = False
    requests: list[dict] = field(default_factory=list)


@contextmanager
def llm_server():
    llm, closing = Llm(), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            llm.requests.append({**request, "headers": str(self.headers), "path": self.path})
            if llm.hang:
                closing.wait()
            completion = {"choices": [{"index": 0, "message": {"role": "assistant", "content": llm.answer}}]}
            # Real servers quote the request and the key in their errors.
            error = {"error": {"message": json.dumps(llm.requests[-1])}}
            body = llm.body or json.dumps(completion if llm.status == 200 else error).encode()
            with suppress(OSError):
                self.send_response(llm.status)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(body)))
                self.send_header("Location", f"{llm.url}/elsewhere")
                self.send_header("Retry-After-Ms", "1")
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        llm.url = f"http://127.0.0.1:{server.server_port}/v1"
        thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True)
        thread.start()
        try:
            yield llm
        finally:
            closing.set()
            server.shutdown()
            thread.join()
