"""A real HTTP server on loopback whose answers a test sets."""

from collections import Counter
from contextlib import contextmanager

from tests.loopback import answer, loopback_server

TOKEN = "s3cr3t-t0ken"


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

    def respond(handler):
        name = handler.path.partition("?")[0].rpartition("/")[2]
        site.visits[name] += 1
        waiting = site.answers[name]
        (waiting.pop(0) if len(waiting) > 1 else waiting[0])(handler)

    with loopback_server(respond) as site.port:
        yield site
