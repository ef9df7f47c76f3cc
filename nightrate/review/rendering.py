"""Render templates, and give each page the database, the settings and the date."""

import math
from collections.abc import Set
from datetime import date, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import jinja2
import pandas as pd
import sqlalchemy as sa
from babel.numbers import format_currency
from fastapi import Request
from fastapi.responses import HTMLResponse

from nightrate.infra.database.engine import reading, value_of
from nightrate.infra.database.schema import LAST_BATCH, LAST_DAY
from nightrate.infra.settings import Settings
from nightrate.infra.system.clock import in_utc
from nightrate.models.core.days import date_in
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
    moment = in_utc(when).astimezone(ZoneInfo(settings_of(context["request"]).timezone))
    return f"{day(moment)}, {moment:%H:%M %Z}"


_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(money=money, day=day, local_time=local_time)
_TEMPLATES.globals.update(money_range=money_range, days=days, counted=count)


def render(request: Request, template: str, /, *, status_code: int = 200, **values: Any) -> HTMLResponse:
    """Render a template with the signed-in user, the CSRF token and any waiting confirmation."""
    shared: dict[str, Any] = {"request": request, "user": None, "csrf": "", "flash": None}
    if session := getattr(request.state, "session", None):
        shared.update(user=session.user, csrf=session.csrf, flash=session.flash)
        session.flash = None
    return HTMLResponse(_TEMPLATES.get_template(template).render(shared | values), status_code)


def paged(count: int, page: int, size: int) -> tuple[slice, dict[str, int]]:
    """Return which of `count` items a page shows, and the template's `page_number` and `pages`."""
    pages = max(math.ceil(count / size), 1)
    page = min(max(page, 1), pages)
    return slice((page - 1) * size, page * size), {"page_number": page, "pages": pages}


def engine_of(request: Request) -> sa.Engine:
    """Return the engine of the home's database."""
    return request.app.state.engine


def settings_of(request: Request) -> Settings:
    """Return the home's settings, as last read from their file."""
    return request.app.state.settings


def today_of(request: Request) -> date:
    """Return the date of the latest batch, which the pages treat as today."""
    latest = value_of(engine_of(request), LAST_DAY)
    return latest or settings_of(request).today()


def mornings_of(request: Request, zones: Set[str | None]) -> dict[str | None, date]:
    """Return the date that counts as today in each time zone: the local date of the latest batch of prices.

    The batch's own date is the portfolio's latest.
    """
    with reading(engine_of(request)) as connection:
        batch = connection.execute(LAST_BATCH).first()
    if batch is None:
        return dict.fromkeys(zones, today_of(request))
    published = in_utc(batch.created_at)
    days = {zone: date_in(zone, published, settings_of(request).timezone) for zone in zones}
    # Any other distance means that the run was given a date.
    return {zone: day if 0 < (batch.as_of - day).days <= 2 else batch.as_of for zone, day in days.items()}
