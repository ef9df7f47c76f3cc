"""What the three stand-ins share: an account's state, its faults, a rate limit, and a server on loopback."""

import json
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import MappingProxyType, SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch
from urllib.parse import parse_qs, urlsplit

from nightrate.infra.database.approval.deciding import acts
from nightrate.infra.system import clock

SECRET, GUEST = "s3cr3t-cr3d3ntial", "Ottilie Vandersloot"


class Request(NamedTuple):
    method: str
    path: str
    query: dict[str, list[str]]
    headers: Any
    body: Any
    size: int

    def get(self, name, default=None):
        return self.query.get(name, [default])[0]

    def day(self, name):
        return date.fromisoformat(self.get(name))


class Answer(NamedTuple):
    status: int
    body: Any = None
    headers: Any = MappingProxyType({})


@dataclass
class Night:
    price: float | None = 100.0
    min_stay: int = 2
    blocked: bool = False


@dataclass
class Unit:
    number: int
    name: str
    currency: str = "EUR"
    read_only: bool = False
    listed: bool = True
    markups: dict[str, float] = field(default_factory=dict)  # by channel, the share that the vendor adds
    extras: dict = field(default_factory=dict)  # further fields of the vendor's own
    nights: dict[date, Night] = field(default_factory=dict)

    def night(self, day):
        return self.nights.setdefault(day, Night())


@dataclass
class Booking:
    number: int
    unit: Unit
    check_in: date
    check_out: date
    rent: float
    booked_at: datetime
    modified_at: datetime
    status: str = "confirmed"  # or cancelled, or request
    cancelled_at: datetime | None = None
    channel: str = "airbnb"  # or vrbo
    currency: str = "EUR"
    extras: dict = field(default_factory=dict)

    @property
    def code(self):
        return f"HM{self.number:08}"


def days(first, last):
    return [first + timedelta(days=n) for n in range((last - first).days + 1)]


class StandIn:
    system: str
    rate: tuple[int, float]
    token_life = 86_400

    def __init__(self):
        self.units, self.bookings, self.exchanges = [], [], []
        self.page_size = 100
        self.delay = 0.0  # seconds until a write shows
        self.fault = lambda request: None  # may return an answer in place of the real one
        self.on_write = lambda unit, day, fields: fields  # may alter a night's write, or drop it with None
        self.limited, self.url = 0, ""
        self._late, self._calls, self._tokens, self._lock = [], [], {}, threading.RLock()

    def add(self, name, **traits):
        self.units.append(Unit(101 + len(self.units), name, **traits))
        return self.units[-1]

    def book(self, unit, check_in, nights, rent, lead=20, **state):
        at = min(datetime.combine(check_in - timedelta(days=lead), clock.now().timetz()), clock.now() - timedelta(3))
        at = at.replace(hour=12, minute=0, second=0, microsecond=0)
        paid = round(rent * (1 + unit.markups.get(state.get("channel", "airbnb"), 0)), 2)
        state = {"currency": unit.currency, **state}
        booking = Booking(len(self.bookings) + 1, unit, check_in, check_in + timedelta(nights), paid, at, at, **state)
        self.bookings.append(booking)
        return booking

    def cancel(self, booking):
        booking.status, booking.cancelled_at, booking.modified_at = "cancelled", clock.now(), clock.now()

    def remote_id(self, unit):
        return str(unit.number)

    def unit(self, remote_id):
        return next(unit for unit in self.units if self.remote_id(unit) == str(remote_id))

    def sold(self, unit):
        held = (one for one in self.bookings if one.unit is unit and one.status == "confirmed")
        return {day for one in held for day in days(one.check_in, one.check_out)[:-1]}

    def settings(self):
        return {"system": self.system, "token": SECRET, "base_url": self.url}

    @property
    def writes(self):
        return [request for request, _ in self.exchanges if request.method != "GET" and "calendar" in request.path]

    def issue_token(self):
        token = f"{SECRET}-issued-{len(self.exchanges)}"
        self._tokens[token] = clock.seconds()
        return token

    def token_age(self, token):
        return clock.seconds() - self._tokens.get(token, 0)

    def revoke_tokens(self):
        self._tokens.clear()

    def write(self, unit, day, **fields):
        if (fields := self.on_write(unit, day, fields)) is not None:
            self._late.append((clock.seconds() + self.delay, unit, day, fields))

    def catch_up(self):
        with self._lock:
            now = clock.seconds()
            for _, unit, day, fields in sorted((w for w in self._late if w[0] <= now), key=lambda write: write[0]):
                vars(unit.night(day)).update(fields)
            self._late = [write for write in self._late if write[0] > now]

    def use_up_the_rate(self):
        self._calls += [clock.seconds()] * self.rate[0]

    def room_in_the_rate(self):
        """The calls left, and the seconds until the oldest one stops counting."""
        calls, window = self.rate
        self._calls = [at for at in self._calls if at > clock.seconds() - window]
        return calls - len(self._calls), self._calls[0] + window - clock.seconds() if self._calls else window

    def respond(self, request):
        with self._lock:
            self.catch_up()
            left, wait = self.room_in_the_rate()
            if left <= 0:
                self.limited += 1
                answer = self.too_many(wait)
            else:
                self._calls.append(clock.seconds())
                answer = self.fault(request) or self.answer(request)
            self.catch_up()
            self.exchanges.append((request, answer))
            return answer


@contextmanager
def serving(stand_in):
    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def do_GET(self):
            raw, url = self.rfile.read(int(self.headers.get("Content-Length", 0))), urlsplit(self.path)
            is_json = "json" in self.headers.get("Content-Type", "")
            body = json.loads(raw) if is_json else parse_qs(raw.decode())
            path = url.path.removeprefix("/api")
            answer = stand_in.respond(Request(self.command, path, parse_qs(url.query), self.headers, body, len(raw)))
            content = b"" if answer.body is None else json.dumps(answer.body).encode()
            with suppress(ConnectionError):
                self.send_response(answer.status)
                for name, value in {**answer.headers, "Content-Length": len(content)}.items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(content)

        do_POST = do_PUT = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.005}, daemon=True).start()
        stand_in.url = f"http://127.0.0.1:{server.server_port}/api"
        try:
            yield stand_in
        finally:
            server.shutdown()


@contextmanager
def skipping_waits():
    """Sleeping moves the connections' clock on, and takes no time. Decisions are dated by that clock too."""
    real, skipped = (clock.seconds, clock.sleep), [0.0]

    def sleep(duration):
        skipped[0] += duration

    clock.seconds, clock.sleep = lambda: real[0]() + skipped[0], sleep
    try:
        with patch.object(acts, "datetime", SimpleNamespace(now=lambda _: clock.now())):
            yield
    finally:
        clock.seconds, clock.sleep = real
