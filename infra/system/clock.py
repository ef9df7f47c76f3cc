"""Tell the time in one place, so that a test can skip a vendor's five-minute wait, and put time limits on calls."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import TypeVar

Result = TypeVar("Result")


def seconds() -> float:
    """Return the Unix time, which processes can compare."""
    return time.time()


def sleep(duration: float) -> None:
    """Wait for this many seconds."""
    time.sleep(duration)


def now() -> datetime:
    """Return the time in UTC."""
    return datetime.fromtimestamp(seconds(), UTC)


def in_utc(moment: datetime) -> datetime:
    """Convert a time to UTC. One without a zone is taken to be in UTC already."""
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)  # SQLite keeps no zone


def within(duration: float, work: Callable[[], Result]) -> Result:
    """Return the result of `work`, or raise `TimeoutError` after this many seconds.

    It is for libraries without a time-out. The work runs in a daemon thread, which does not keep the process alive.
    """
    result: Future[Result] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return result.result(duration)
