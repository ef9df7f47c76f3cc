"""Parse the loosely typed values in vendors' answers. A value that makes no sense becomes None."""

import math
from datetime import date, datetime

from nightrate.infra.system.clock import in_utc


def number(value: object) -> float | None:
    """Parse a finite number, or return None."""
    try:
        parsed = float(value) if isinstance(value, int | float | str) else math.nan
    except ValueError:
        return None
    return parsed if math.isfinite(parsed) else None


def positive(value: object) -> float | None:
    """Parse a number above zero, or return None."""
    parsed = number(value)
    return parsed if parsed and parsed > 0 else None


def whole(value: object) -> int | None:
    """Parse a number above zero as an integer, or return None."""
    return int(parsed) if (parsed := positive(value)) else None


def text(value: object) -> str | None:
    """Return a value as trimmed text, or None if it is empty."""
    return None if value is None else str(value).strip() or None


def currency_code(value: object) -> str | None:
    """Return a currency's code in capitals, or None."""
    return code.upper() if (code := text(value)) else None


def day_of(value: object) -> date | None:
    """Parse a date as it is written, whatever time and zone follow it, or return None."""
    try:
        return date.fromisoformat(str(value)[:10])
    except ValueError:
        return None


def moment_of(value: object) -> datetime | None:
    """Parse a time into UTC, or return None. One without a zone is in UTC already."""
    try:
        return in_utc(datetime.fromisoformat(str(value)))
    except (ValueError, OverflowError):
        return None
