"""Describe the result of a check."""

import re
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from nightrate.infra.system.clock import in_utc

_ADDRESS = re.compile(r"[\w+.-]+://\S*")


class Health(NamedTuple):
    state: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    cure: str = ""


def cause_of(error: BaseException) -> str:
    """Return an error's first line with no address, since an address may hold a password."""
    error = getattr(error, "orig", None) or error  # the driver's own words
    return _ADDRESS.sub("…", str(error).strip().partition("\n")[0]).rstrip(".") or type(error).__name__


def hours_since(moment: datetime) -> float:
    """Return the hours from this moment until now. One without a zone is in UTC."""
    return (datetime.now(UTC) - in_utc(moment)).total_seconds() / 3600
