"""How a fetch fails, and when it is tried again."""

import time
from collections.abc import Callable
from typing import TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_attempt, stop_before_delay
from tenacity.wait import wait_exponential, wait_random

from nightrate.infra.readers.parsing.limits import MEGABYTE
from nightrate.infra.sources.options import SourceOptions

Result = TypeVar("Result")

_BACK_OFF = wait_exponential(multiplier=0.5, max=30) + wait_random(0, 0.25)


class FetchFailed(Exception):
    """The message is our own words, cause and cure. A library's words may quote the address."""


class PassingFault(FetchFailed):
    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


def too_slow() -> FetchFailed:
    return FetchFailed("it did not arrive in time. If it is only slow, raise fetch_seconds")


def check_size(size: int, options: SourceOptions) -> None:
    if size > options.fetch_max_mb * MEGABYTE:
        raise FetchFailed(f"it is larger than {options.fetch_max_mb:,} MB. Ask for less, or raise fetch_max_mb")


def with_retries(attempt: Callable[[], Result], attempts: int, deadline: float) -> Result:
    """Try again after a passing fault, unless the pause would end past `deadline` on the monotonic clock."""
    stop = stop_after_attempt(attempts) | stop_before_delay(deadline - time.monotonic())
    return Retrying(retry=retry_if_exception_type(PassingFault), wait=_pause, stop=stop, reraise=True)(attempt)


def _pause(state: RetryCallState) -> float:
    fault = state.outcome.exception() if state.outcome else None
    return max(_BACK_OFF(state), fault.retry_after if isinstance(fault, PassingFault) else 0.0)
