"""Define what a channel manager's account can be asked, with the tokens and rate limits that all vendors need."""

import json
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

import httpx

from nightrate.infra.connections.files import changing_record, private_path
from nightrate.infra.connections.vendors.records import Calendar, NightChange, RemoteListing, Stay
from nightrate.infra.settings.services import Connection, SourceOptions
from nightrate.infra.system import clock
from nightrate.infra.system.fetching import (
    FetchFailed,
    Forbidden,
    RateLimited,
    TransientError,
    api_client,
    asked_wait,
    can_wait,
    check_size,
    http_errors,
    raise_if_transient,
    with_retries,
)

_MARGIN = 1.05  # the vendor counts a call when it arrives, and we when it leaves
Item = TypeVar("Item")
Refusals = dict[tuple[str, date], FetchFailed]  # by remote_id and night

_RENEW_EARLY = 0.9  # of a token's life
_FAILURES_IN_AN_OUTAGE = 3
_LONGEST_REASON = 200


@dataclass(frozen=True)
class CallPace:
    """A limit of so many calls in so many seconds."""

    calls: int
    seconds: float
    file: Path

    def claim(self) -> float:
        """Count a call and return 0, or else return how long to wait before asking again."""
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

    def told(self, left: float, renews_in: float, cost: float) -> None:
        """Note the credits that the vendor says are left. The next call is taken to cost as much as the dearest."""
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
    deletes_prices: ClassVar[bool] = False
    furthest_night: ClassVar[int] = 1097  # days ahead: the longest horizon, in any time zone

    def __init__(self, connection: Connection, options: SourceOptions, home: Path, deadline: float = math.inf) -> None:
        self.connection, self.secret = connection, connection.token.get_secret_value()
        self._options, self._deadline = options, deadline
        # With the address in its name, a token that one host gave is never offered to another.
        identity = (connection.system, connection.url, connection.account_id or "", self.secret)
        self._tokens = private_path(home, "tokens", *identity)
        self._pace = CallPace(
            *self.rate, private_path(home, "calls", *identity[: 2 if self.shares_rate_by_address else 4])
        )
        self._token: dict[str, Any] = {}
        self._secrets = {self.secret}
        self._failures: list[FetchFailed] = []
        self.gaps: dict[str, str] = {}  # by topic, what could not be read although the pull went on
        self._http = api_client(connection.url, min(options.fetch_seconds, 60))

    def close(self) -> None:
        self._http.close()

    def listings(self) -> list[RemoteListing]:
        """Return the account's listings, with the unlisted ones."""
        with self._understanding():
            return list({listing.remote_id: listing for listing in self._listings()}.values())

    def stays(self, listings: Sequence[RemoteListing], since: datetime | None) -> list[Stay]:
        """Return every stay, or at least those that changed after `since`."""
        with self._understanding():
            return list({stay.stay_id: stay for stay in self._stays(listings, since)}.values())

    def channel_markups(self, listings: Sequence[RemoteListing]) -> dict[str, dict[str, float]]:
        """Return the share that the vendor adds for each channel, by remote_id, for the listings where it is known."""
        return {listing.remote_id: dict(listing.markups) for listing in listings if listing.markups is not None}

    def calendars(
        self, listings: Sequence[RemoteListing], first: date, last: date
    ) -> dict[str, Calendar | FetchFailed]:
        """Return each calendar, or why it cannot be read, by remote_id. Both dates are included."""
        found: dict[str, Calendar | FetchFailed] = {}
        for group in self._read_together(listings):
            try:
                with self._understanding():
                    read = self._calendars(group, first, last)
            except FetchFailed as failure:
                found |= dict.fromkeys((listing.remote_id for listing in group), failure)
                continue
            for listing in group:
                days = read.get(listing.remote_id)
                found[listing.remote_id] = (
                    FetchFailed(f"{self.connection.vendor} returned no calendar for it. Check the token's rights")
                    if days is None
                    else {night: day for night, day in days.items() if first <= night <= last}
                )
        return found

    def write(self, changes: Mapping[RemoteListing, Sequence[NightChange]]) -> Refusals:
        """Send the changes, and return those that were refused. Only reading back shows what became of a night."""
        refusals: Refusals = {}
        for part in self._written_together({listing: nights for listing, nights in changes.items() if nights}):
            try:
                with self._understanding():
                    refused = self._write(part)
            except FetchFailed as failure:
                refused = dict.fromkeys(part, failure)
            refusals |= {(one.remote_id, change.night): refused[one] for one in refused for change in part[one]}
        return refusals

    @abstractmethod
    def _listings(self) -> Iterator[RemoteListing]: ...

    @abstractmethod
    def _stays(self, listings: Sequence[RemoteListing], since: datetime | None) -> Iterator[Stay]: ...

    @abstractmethod
    def _calendars(self, listings: Sequence[RemoteListing], first: date, last: date) -> dict[str, Calendar]: ...

    @abstractmethod
    def _written_together(
        self, changes: Mapping[RemoteListing, Sequence[NightChange]]
    ) -> Iterator[Mapping[RemoteListing, Sequence[NightChange]]]:
        """Cut the changes into what one call may hold."""

    @abstractmethod
    def _write(self, changes: Mapping[RemoteListing, Sequence[NightChange]]) -> Mapping[RemoteListing, FetchFailed]: ...

    @abstractmethod
    def _complaint(self, reply: Reply) -> str | None:
        """Return the vendor's words, if the body says that the call failed."""

    def _read_together(self, listings: Sequence[RemoteListing]) -> Iterator[Sequence[RemoteListing]]:
        return in_parts(listings, 1)

    def _renew(self, tokens: dict[str, Any]) -> tuple[str, float | None]:
        """Get an access token and its life in seconds. What is put in `tokens` is kept for the next renewal."""
        return self.secret, None

    def _authorization(self, token: str) -> dict[str, str]:
        return {"Authorization": f"Bearer {token}"}

    def _has_expired(self, reply: Reply, token: str) -> bool:
        return reply.status == httpx.codes.UNAUTHORIZED

    def _credits(self, headers: httpx.Headers) -> tuple[float, float, float] | None:
        """Return the credits left, the seconds until they renew, and this call's cost."""
        return None

    def _call(self, method: str, path: str, **request: Any) -> Any:
        """Call the API, with a renewed token if need be, and return the body of a successful answer."""
        token = self._access_token()
        reply = self._send(method, path, self._authorization(token), **request)
        if self._has_expired(reply, token) and (renewed := self._access_token(refused=token)) != token:
            reply = self._send(method, path, self._authorization(renewed), **request)
        return self._successful(reply)

    def _successful(self, reply: Reply) -> Any:
        words = self._complaint(reply)
        if httpx.codes.is_success(reply.status) and words is None:
            return reply.body
        answered = self._answered(reply.status, words)
        if reply.status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            raise Forbidden(f"{answered}. Check that the token is still valid, and has the rights for this")
        if httpx.codes.is_redirect(reply.status):
            answered += ". A redirect is not followed, because it would carry the token. Check base_url"
        raise FetchFailed(answered)

    def _answered(self, status: int, words: str | None) -> str:
        words = words or httpx.codes.get_reason_phrase(status)
        return f"{self.connection.vendor} answered {status}: {self._quoted(words)}"

    def _quoted(self, words: str) -> str:
        for secret in sorted(self._secrets, key=len, reverse=True):
            words = re.sub(rf"(?<![A-Za-z]){re.escape(secret)}(?![A-Za-z])", "…", words)
        return " ".join(words.split())[:_LONGEST_REASON].rstrip(".")

    def _access_token(self, refused: str | None = None) -> str:
        def serves(tokens: dict[str, Any]) -> bool:
            return tokens.get("access") not in (None, refused) and clock.seconds() < tokens.get("renew_at", math.inf)

        if not serves(self._token):
            with changing_record(self._tokens) as tokens:
                self._secrets |= {value for value in tokens.values() if isinstance(value, str)}
                if serves(tokens):  # another process has renewed it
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
            reply = with_retries(attempt, self._options.fetch_attempts, self._deadline - clock.seconds())
        except TransientError as fault:
            self._failures.append(fault)
            raise
        self._failures.clear()
        return reply

    def _attempt(self, method: str, path: str, headers: dict[str, str], request: dict[str, Any]) -> Reply:
        vendor = self.connection.vendor
        while True:
            wait = self._pace.claim()
            if not can_wait(wait, self._deadline):
                raise FetchFailed(f"{vendor}'s rate limit or pace left too little time. Raise fetch_total_seconds")
            if not wait:
                break
            clock.sleep(wait)
        url = self.connection.url + path
        with http_errors(vendor, "base_url"), self._http.stream(method, url, headers=headers, **request) as response:
            reply = Reply(response.status_code, self._body(response))
        if credits := self._credits(response.headers):
            self._pace.told(*credits)
        if reply.status == httpx.codes.TOO_MANY_REQUESTS:
            wait = asked_wait(response.headers) or (credits[1] + 1 if credits else self.rate[1] / 4)
            raise RateLimited(self._answered(reply.status, self._complaint(reply)), wait)
        raise_if_transient(response, self._answered(reply.status, self._complaint(reply)))
        return reply

    def _body(self, response: httpx.Response) -> Any:
        content, end = bytearray(), clock.seconds() + self._options.fetch_seconds
        for chunk in response.iter_bytes():
            content += chunk
            check_size(len(content), self._options.fetch_max_mb)
            if clock.seconds() > end:  # httpx times each read alone
                raise httpx.ReadTimeout("")
        try:
            return json.loads(content)
        except ValueError:
            if content.strip() and response.is_success:
                raise TransientError(
                    f"{self.connection.vendor}'s answer is cut short or no JSON. Check base_url"
                ) from None
            return None

    @contextmanager
    def _understanding(self) -> Iterator[None]:
        """Turn a parsing error into our own message, since Python's might quote a guest's details."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError):
            raise FetchFailed(
                f"{self.connection.vendor}'s answer does not have the documented form. Check system and base_url"
            ) from None


def in_parts(items: Sequence[Item], size: int) -> Iterator[Sequence[Item]]:
    """Cut a sequence into parts of at most `size` items."""
    return (items[start : start + size] for start in range(0, len(items), size))


def one_listing_a_call(
    changes: Mapping[RemoteListing, Sequence[NightChange]], nights: int
) -> Iterator[Mapping[RemoteListing, Sequence[NightChange]]]:
    """Cut the changes into calls that each hold one listing and at most `nights` nights."""
    return ({listing: part} for listing, all_of in changes.items() for part in in_parts(all_of, nights))


def read_on(read: Callable[[date], Calendar], first: date, last: date) -> Calendar:
    """Read a calendar up to `last`, asking again where an answer ends. No vendor says how many days one may hold."""
    calendar: Calendar = {}
    while first <= last and (days := {night: day for night, day in read(first).items() if night >= first}):
        calendar |= days
        first = date.fromordinal(max(days).toordinal() + 1)
    return calendar
