"""Tell the time in one place, so that a test or a benchmark can skip a vendor's five-minute wait."""

import time
from datetime import UTC, datetime


def seconds() -> float:
    """Return the Unix time, which processes can compare."""
    return time.time()


def sleep(duration: float) -> None:
    time.sleep(duration)


def now() -> datetime:
    """Return the time in UTC."""
    return datetime.fromtimestamp(seconds(), UTC)
