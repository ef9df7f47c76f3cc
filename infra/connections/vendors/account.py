"""Define what a channel manager's account can be asked, with the tokens and rate limits that all vendors need."""

import json
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

import httpx

from nightrate.infra.connections.files import changing_record, private_path
from nightrate.infra.connections.vendors.records import Calendar, NightChange, RemoteListing, Stay
from nightrate.infra.settings.services import Connection, SourceOptions
from nightrate.infra.system import clock, fetching
from nightrate.infra.system.fetching import FetchFailed, Forbidden, RateLimited, TransientError

_MARGIN = 1.05  # the vendor counts a call when it arrives, and we when it leaves
_RENEW_EARLY = 0.9  # of a token's life
_FAILURES_IN_AN_OUTAGE = 3
_LONGEST_REASON = 200

Item = TypeVar("Item")
Changes = Mapping[RemoteListing, Sequence[NightChange]]
Refusals = dict[tuple[str, date], FetchFailed]  # by remote_id and night


@dataclass(frozen=True)
class CallPace:
    """A limit of so many calls in so many seconds. Its count is in a file, which a pull and a push share."""

    calls: int
    seconds: float
    file: Path

    def claim(self) -> float:
        """Count an API call against the rate limit and return 0, or return the seconds to wait for room."""
        with changing_record(self.file, durable=False) as record:
            now, window = clock.seconds(), self.seconds * _MARGIN
            recent = [at for at in record.get("calls", []) if now - window < at <= now + 1]
            # The vendor's own count knows of other programs' calls, of dearer calls, and of a larger allowance.
            if now < record.get("renews_at", 0):
                if record["left"] < record["cost"]:
                    return float(record["renews_at"] - now)
                record["left"] -= record["cost"]
            elif "renews_at" not in record and len(recent) >= self.calls:
                return max(recent[-self.calls] + window - now, 0.001)
            record["calls"] = [*recent[-self.calls :], now]
            return 0.0

    def note_credits(self, left: float, renews_in: float, cost: float) -> None:
        """Save the API rate limit's credits left, the time of their renewal and a call's cost, to pace calls.

        The next call is taken to cost as much as the dearest since the last renewal.
        """
        with changing_record(self.file, durable=False) as record:
            now = clock.seconds()
            dearest = max(cost, record["cost"]) if now < record.get("renews_at", 0) else cost
            record.update(left=left, cost=dearest, renews_at=now + min(renews_in, self.seconds) + 1)


class Reply(NamedTuple):
    status: int
    body: Any  # None if it is empty or no JSON


class PartlyRefused(FetchFailed):
    """Some of the write may still be applied."""


class VendorAccount(ABC):
    """A client for one account. Every method raises only `FetchFailed`, in words that hold no token."""

    rate: ClassVar[tuple[int, float]]  # so many calls in so many seconds
    shares_rate_by_address: ClassVar[bool] = False
    keeps_past_blocks: ClassVar[bool] = True
    listings_a_read: ClassVar[int] = 1  # calendars that one call can return
    deletes_prices: ClassVar[bool] = False
    furthest_night: ClassVar[int] = 1097  # days ahead: the longest horizon, in any time zone

    def __init__(self, connection: Connection, options: SourceOptions, home: Path, deadline: float = math.inf) -> None:
        self.connection, self.vendor, self.secret = connection, connection.vendor, connection.token.get_secret_value()
        self._options, self._deadline = options, deadline
        # With the address in its name, a token that one host gave is never offered to another.
        identity = (connection.system, connection.url, connection.account_id or "", self.secret)
        self._tokens = private_path(home, "tokens", *identity)
        paced = identity[:2] if self.shares_rate_by_address else identity
        self._pace = CallPace(*self.rate, private_path(home, "calls", *paced))
        self._token: dict[str, Any] = {}
        self._secrets = {self.secret}
        self._failures: list[FetchFailed] = []
        self.gaps: dict[str, str] = {}  # by topic, what could not be read although the pull went on
        self._http = fetching.api_client(connection.url, min(options.fetch_seconds, 60))

    def close(self) -> None:
        """Close the HTTP client."""
        self._http.close()

    def listings(self) -> list[RemoteListing]:
        """Return the account's listings, with the unlisted ones."""
        with self._parsing():
            return list({listing.remote_id: listing for listing in self._listings()}.values())

    def stays(self, listings: Sequence[RemoteListing], since: datetime | None) -> list[Stay]:
        """Fetch these listings' reservations from the channel manager, or at least those changed after `since`."""
        with self._parsing():
            return list({stay.stay_id: stay for stay in self._stays(listings, since)}.values())

    def channel_markups(self, listings: Sequence[RemoteListing]) -> dict[str, dict[str, float]]:
        """Return the share that the vendor adds for each channel, by remote_id, for the listings where it is known."""
        return {listing.remote_id: dict(listing.markups) for listing in listings if listing.markups is not None}

    def calendars(
        self, listings: Sequence[RemoteListing], first: date, last: date
    ) -> dict[str, Calendar | FetchFailed]:
        """Return each calendar, or why it cannot be read, by remote_id. Both dates are included."""
        found: dict[str, Calendar | FetchFailed] = {}
        for group in in_parts(listings, self.listings_a_read):
            try:
                with self._parsing():
                    read = self._calendars(group, first, last)
            except FetchFailed as failure:
                found |= dict.fromkeys((listing.remote_id for listing in group), failure)
                continue
            for listing in group:
                days = read.get(listing.remote_id)
                found[listing.remote_id] = (
                    FetchFailed(f"{self.vendor} returned no calendar for it. Check the token's rights")
                    if days is None
                    else {night: day for night, day in days.items() if first <= night <= last}
                )
        return found

    def write(self, changes: Changes) -> Refusals:
        """Send prices and minimum stays to the channel manager, and return its refusals by listing and night.

        Only reading the calendar back shows what became of a night.
        """
        refusals: Refusals = {}
        for part in self._split_writes({listing: nights for listing, nights in changes.items() if nights}):
            try:
                with self._parsing():
                    refused = self._write(part)
            except FetchFailed as failure:
                refused = dict.fromkeys(part, failure)
            refusals |= {(one.remote_id, change.night): refused[one] for one in refused for change in part[one]}
        return refusals

    @abstractmethod
    def _listings(self) -> Iterator[RemoteListing]:
        """Fetch and yield the account's listings from the vendor's API."""

    @abstractmethod
    def _stays(self, listings: Sequence[RemoteListing], since: datetime | None) -> Iterator[Stay]:
        """Fetch and yield these listings' reservations, or at least those that changed after `since`."""

    @abstractmethod
    def _calendars(self, listings: Sequence[RemoteListing], first: date, last: date) -> dict[str, Calendar]:
        """Fetch these listings' calendars from `first` to `last`, both included, by remote_id."""

    @abstractmethod
    def _split_writes(self, changes: Changes) -> Iterator[Changes]:
        """Split the listings' price changes into groups that each fit one API call."""

    @abstractmethod
    def _write(self, changes: Changes) -> Mapping[RemoteListing, FetchFailed]:
        """Send one call's changes, and return the listings for which the vendor reported a problem."""

    @abstractmethod
    def _error_text(self, reply: Reply) -> str | None:
        """Return the vendor's error message if the body says that the call failed, or else None."""

    def _renew(self, tokens: dict[str, Any]) -> tuple[str, float | None]:
        """Return an API access token and its life in seconds: by default, the configured secret and None.

        What a subclass puts in `tokens` is kept for the next renewal.
        """
        return self.secret, None

    def _authorization(self, token: str) -> dict[str, str]:
        """Return the HTTP headers that authenticate a request with this token."""
        return {"Authorization": f"Bearer {token}"}

    def _has_expired(self, reply: Reply, token: str) -> bool:
        """Say whether the reply means that the access token has expired and should be renewed."""
        return reply.status == httpx.codes.UNAUTHORIZED

    def _credits(self, headers: httpx.Headers) -> tuple[float, float, float] | None:
        """Read the rate limit's credits left, seconds to renewal and this call's cost, or None if not given."""
        return None

    def _call(self, method: str, path: str, **request: Any) -> Any:
        """Call the API, with a renewed token if need be, and return the body of a successful answer."""
        token = self._access_token()
        reply = self._send(method, path, self._authorization(token), **request)
        if self._has_expired(reply, token) and (renewed := self._access_token(refused=token)) != token:
            reply = self._send(method, path, self._authorization(renewed), **request)
        return self._successful(reply)

    def _successful(self, reply: Reply) -> Any:
        """Return the reply's body, or raise `FetchFailed` if the status or the body says that the call failed."""
        if httpx.codes.is_success(reply.status) and self._error_text(reply) is None:
            return reply.body
        answered = self._error_message_for(reply)
        if reply.status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            raise Forbidden(f"{answered}. Check that the token is still valid, and has the rights for this")
        if httpx.codes.is_redirect(reply.status):
            answered += ". A redirect is not followed, because it would carry the token. Check base_url"
        raise FetchFailed(answered)

    def _error_message_for(self, reply: Reply) -> str:
        words = self._error_text(reply) or httpx.codes.get_reason_phrase(reply.status)
        return f"{self.vendor} answered {reply.status}: {self._redacted(words)}"

    def _redacted(self, words: str) -> str:
        """Shorten a vendor's message to one line, without any token."""
        for secret in sorted(self._secrets, key=len, reverse=True):
            words = re.sub(rf"(?<![A-Za-z]){re.escape(secret)}(?![A-Za-z])", "…", words)
        return " ".join(words.split())[:_LONGEST_REASON].rstrip(".")

    def _access_token(self, refused: str | None = None) -> str:
        """Return a valid access token other than the `refused` one, renewing and storing it if need be."""

        def is_valid(tokens: dict[str, Any]) -> bool:
            return tokens.get("access") not in (None, refused) and clock.seconds() < tokens.get("renew_at", math.inf)

        if not is_valid(self._token):
            with changing_record(self._tokens) as tokens:
                self._secrets |= {value for value in tokens.values() if isinstance(value, str)}
                if is_valid(tokens):  # another process has renewed it
                    self._token = dict(tokens)
                else:
                    asked_at = clock.seconds()
                    access, life = self._renew(tokens)
                    self._token = {"access": access, **({"renew_at": asked_at + _RENEW_EARLY * life} if life else {})}
                    if access != self.secret:
                        tokens.pop("renew_at", None)
                        tokens.update(self._token)
                    self._secrets |= {value for value in tokens.values() if isinstance(value, str)}
        return str(self._token["access"])

    def _send(self, method: str, path: str, headers: dict[str, str], **request: Any) -> Reply:
        """Send a request, and retry transient errors. That is safe, since a write names each night's whole value."""
        if len(self._failures) >= _FAILURES_IN_AN_OUTAGE:  # so that 200 listings do not each wait for a dead server
            raise self._failures[-1]
        attempt = partial(self._attempt, method, path, headers, request)
        try:
            reply = fetching.with_retries(attempt, self._options.fetch_attempts, self._deadline - clock.seconds())
        except TransientError as fault:
            self._failures.append(fault)
            raise
        self._failures.clear()
        return reply

    def _attempt(self, method: str, path: str, headers: dict[str, str], request: dict[str, Any]) -> Reply:
        """Wait for the rate limit, and send a request once. Raise `TransientError` if it is worth a retry."""
        while True:
            wait = self._pace.claim()
            if not fetching.can_wait(wait, self._deadline):
                raise FetchFailed(f"{self.vendor}'s rate limit or pace left too little time. Raise fetch_total_seconds")
            if not wait:
                break
            clock.sleep(wait)
        stream = self._http.stream(method, self.connection.url + path, headers=headers, **request)
        with fetching.http_errors(self.vendor, "base_url"), stream as response:
            reply = Reply(response.status_code, self._read_json_within_limits(response))
        if credits := self._credits(response.headers):
            self._pace.note_credits(*credits)
        answered = self._error_message_for(reply)
        if reply.status == httpx.codes.TOO_MANY_REQUESTS:
            wait = fetching.asked_wait(response.headers) or (credits[1] + 1 if credits else self.rate[1] / 4)
            raise RateLimited(answered, wait)
        fetching.raise_if_transient(response, answered)
        return reply

    def _read_json_within_limits(self, response: httpx.Response) -> Any:
        """Read a response as JSON within the size and time limits. An empty body or a non-JSON error gives None."""
        content, end = bytearray(), clock.seconds() + self._options.fetch_seconds
        for chunk in response.iter_bytes():
            content += chunk
            fetching.check_size(len(content), self._options.fetch_max_mb)
            if clock.seconds() > end:  # httpx times each read alone
                raise httpx.ReadTimeout("")
        try:
            return json.loads(content)
        except ValueError:
            if content.strip() and response.is_success:
                raise TransientError(f"{self.vendor}'s answer is cut short or no JSON. Check base_url") from None
            return None

    @contextmanager
    def _parsing(self) -> Iterator[None]:
        """Turn a parsing error into our own message, since Python's might quote a guest's details."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError):
            cause = f"{self.vendor}'s answer does not have the documented form. Check system and base_url"
            raise FetchFailed(cause) from None


class PerListingAccount(VendorAccount):
    """A client for a vendor whose calendar calls each take one listing, and a write at most `nights_a_write`."""

    nights_a_write: ClassVar[int]

    @abstractmethod
    def _days(self, listing: RemoteListing, first: date, end: date) -> Calendar:
        """Fetch a listing's calendar from `first` to `end` in one API call. It may cover fewer nights."""

    def _calendars(self, listings: Sequence[RemoteListing], first: date, last: date) -> dict[str, Calendar]:
        (listing,), end = listings, last + timedelta(days=1)  # the end may not be included
        calendar: Calendar = {}
        while first <= last and (days := {n: day for n, day in self._days(listing, first, end).items() if n >= first}):
            calendar |= days
            first = date.fromordinal(max(days).toordinal() + 1)
        return {listing.remote_id: calendar}

    def _split_writes(self, changes: Changes) -> Iterator[Changes]:
        return ({one: part} for one, nights in changes.items() for part in in_parts(nights, self.nights_a_write))


def in_parts(items: Sequence[Item], size: int) -> Iterator[Sequence[Item]]:
    """Cut a sequence into parts of at most `size` items."""
    return (items[start : start + size] for start in range(0, len(items), size))
