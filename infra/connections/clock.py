"""The time, in one place, so that a test or a benchmark can pass a vendor's five minutes at once."""

import time
from datetime import UTC, datetime


def seconds() -> float:
    """Unix time, which processes can compare."""
    return time.time()


def sleep(duration: float) -> None:
    time.sleep(duration)


def now() -> datetime:
    return datetime.fromtimestamp(seconds(), UTC)
