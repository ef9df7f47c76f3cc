"""Load the templates, and format their amounts, dates and pages."""

import math
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import jinja2
import pandas as pd
from babel.numbers import format_currency

from nightrate.infra.system.clock import in_utc
from nightrate.models.core.wording import count

MISSING = "–"


@lru_cache(maxsize=8192)
def money(amount: float | None, currency: str) -> str:
    """Format an amount, such as €120 or €9.50."""
    if amount is None or not math.isfinite(amount):
        return MISSING
    code, amount = str(currency).upper(), round(float(amount), 3) + 0.0
    if amount.is_integer():
        return format_currency(amount, code, "¤#,##0", locale="en", currency_digits=False)
    return format_currency(amount, code, locale="en")


def day(when: Any) -> str:
    """Format a date, such as Mon 1 Jun 2026."""
    moment = pd.Timestamp(when)
    return MISSING if pd.isna(moment) else f"{moment:%a} {moment.day} {moment:%b %Y}"


def money_range(low: float | None, high: float | None, currency: str) -> str:
    """Format a range, such as €78 to €178, or one amount if both ends are equal."""
    return " to ".join(dict.fromkeys([money(low, currency), money(high, currency)]))


def days(first: Any, last: Any) -> str:
    """Format a range of dates, or one date if both ends are equal."""
    return " to ".join(dict.fromkeys([day(first), day(last)]))


@jinja2.pass_context
def local_time(context: jinja2.runtime.Context, when: datetime) -> str:
    """Format a time in the zone of the settings, such as Mon 1 Jun 2026, 09:30 WEST."""
    moment = in_utc(when).astimezone(ZoneInfo(context["request"].app.state.settings.timezone))
    return f"{day(moment)}, {moment:%H:%M %Z}"


TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters.update(money=money, day=day, local_time=local_time)
TEMPLATES.globals.update(money_range=money_range, days=days, counted=count)


def paged(count: int, page: int, size: int) -> tuple[slice, dict[str, int]]:
    """Return which of `count` items a page shows, and the template's `page_number` and `pages`."""
    pages = max(math.ceil(count / size), 1)
    page = min(max(page, 1), pages)
    return slice((page - 1) * size, page * size), {"page_number": page, "pages": pages}
