"""Handle errors and retries for all that is fetched: files, calendars, queries, vendors' accounts and market data."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import httpx
from tenacity import RetryCallState, Retrying, retry_if_exception_type, wait_exponential, wait_random

from nightrate.infra.system import clock

Result = TypeVar("Result")

_BACK_OFF = wait_exponential(0.5, max=30) + wait_random(0, 0.25)  # seconds
_LONGEST_WAIT = 660  # seconds; twice the longest window of any vendor's rate limit
_RATE_LIMITED_TRIES = 8
_MEGABYTE = 1_000_000
_TRANSIENT_STATUSES = {408, 425, 429, *range(500, 600)} - {501, 505}


class FetchFailed(Exception):
    """A fetch failed. The message gives the cause and the cure in our own words, since a library's may quote a secret.

    `was_sent` is false if the request is known never to have reached the server.
    """

    def __init__(self, message: str, *, was_sent: bool = True) -> None:
        super().__init__(message)
        self.was_sent = was_sent


class TransientError(FetchFailed):
    """A failure that another try may not meet. `retry_after` is the wait that the server asked for, in seconds."""

    def __init__(self, message: str, retry_after: float = 0.0, *, was_sent: bool = True) -> None:
        super().__init__(message, was_sent=was_sent)
        self.retry_after = retry_after


class RateLimited(TransientError):
    """A vendor's rate limit is used up. That ends by itself, so it gets more tries than other errors."""


class Forbidden(FetchFailed):
    """The token or key is refused for this call."""


def too_slow() -> FetchFailed:
    """Return the error for a download that ran past the setting `fetch_seconds`."""
    return FetchFailed("it did not arrive in time. If it is only slow, raise fetch_seconds")


def check_size(size: int, max_mb: int) -> None:
    """Raise `FetchFailed` if this many bytes exceed the setting `fetch_max_mb`."""
    if size > max_mb * _MEGABYTE:
        raise FetchFailed(f"it is larger than {max_mb:,} MB. Ask for less, or raise fetch_max_mb")


def with_retries(attempt: Callable[[], Result], attempts: int, seconds: float) -> Result:
    """Call `attempt` up to `attempts` times while it raises `TransientError`, and for at most `seconds`."""
    end = clock.seconds() + seconds

    def pause(state: RetryCallState) -> float:
        return max(_BACK_OFF(state), getattr(state.outcome and state.outcome.exception(), "retry_after", 0.0))

    def gives_up(state: RetryCallState) -> bool:
        is_rate_limited = isinstance(state.outcome and state.outcome.exception(), RateLimited)
        tries = _RATE_LIMITED_TRIES if is_rate_limited else attempts
        return state.attempt_number >= tries or not can_wait(state.upcoming_sleep, end)

    retry = retry_if_exception_type(TransientError)
    return Retrying(retry=retry, wait=pause, stop=gives_up, sleep=clock.sleep, reraise=True)(attempt)


def can_wait(seconds: float, deadline: float) -> bool:
    """Say whether a wait is of a reasonable length, and ends before a deadline in Unix time."""
    return seconds <= _LONGEST_WAIT and clock.seconds() + seconds < deadline


def api_client(url: str, timeout: float) -> httpx.Client:
    """Return a client for a JSON API. Plain http is only ever loopback, where a proxy would see the token."""
    secure, headers = url.startswith("https"), {"User-Agent": "nightrate", "Accept": "application/json"}
    return httpx.Client(timeout=timeout, trust_env=secure, verify=secure, headers=headers)


@contextmanager
def http_errors(server: str, setting: str) -> Iterator[None]:
    """Turn httpx's errors into ours. `server` names the other side, and `setting` where its address is given."""
    for name in ("httpx", "httpcore"):  # they log addresses and headers
        logging.getLogger(name).setLevel(logging.WARNING)
    try:
        yield
    except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise FetchFailed(f"{server}'s certificate is not trusted. Check {setting}", was_sent=False) from None
        cause = f"the connection failed, so {server} could not be reached. Check the network and {setting}"
        raise TransientError(cause, was_sent=False) from None
    except httpx.TimeoutException:
        raise TransientError(f"{server} did not answer in time. If it is only slow, raise fetch_seconds") from None
    except (httpx.NetworkError, httpx.RemoteProtocolError):
        raise TransientError(f"the connection to {server} broke off. Check the network") from None
    except (httpx.HTTPError, httpx.InvalidURL):
        raise FetchFailed(f"the address or the answer is malformed. Check {setting}") from None


def raise_if_transient(response: httpx.Response, message: str) -> None:
    """Raise `TransientError` with this message if the answer's status is worth another try."""
    if response.status_code in _TRANSIENT_STATUSES:
        raise TransientError(message, asked_wait(response.headers))


def asked_wait(headers: httpx.Headers) -> float:
    """Return the seconds that an answer asks us to wait, or 0."""
    with suppress(ValueError):
        until = headers.get("X-RateLimit-Retry-After")  # Hostaway's is a Unix time
        wait = max(float(until) - clock.seconds(), 0) + 1 if until else float(headers.get("Retry-After", 0))
        return wait if math.isfinite(wait) else 0.0
    return 0.0
