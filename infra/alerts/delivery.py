"""Raise alerts for new findings, and deliver those that wait. Neither ever fails a run."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import pandas as pd

from nightrate.infra.alerts.message import Alert, compose, title_of
from nightrate.infra.alerts.news import NIGHTLY, find_news
from nightrate.infra.alerts.outbox import OUTBOX_FILE, UNUSABLE, open_outbox
from nightrate.infra.alerts.services import notify, on_every_channel
from nightrate.infra.settings import Settings
from nightrate.models.core.findings import Effect, Finding

_FLUSH_SECONDS = 60.0  # what a slow channel has not taken by then waits for the next flush

logger = logging.getLogger(__name__)


def tell(
    settings: Settings,
    findings: Sequence[Finding],
    *,
    as_of: date,
    outcome: str,
    scope: str = NIGHTLY,
    complete: bool = True,
    flagged: pd.DataFrame | None = None,
    report: Path | None = None,
    morning_message: Alert | None = None,
    now: datetime | None = None,
) -> None:
    """Send one alert with the findings that are new or have cleared since the flow `scope` last alerted, if any.

    Earlier alerts that still wait go first. Only a `complete` run can clear a finding.
    """
    urls, now = _alert_channel_urls(settings), now or datetime.now(UTC)
    if not urls:  # nobody is told, so nothing may be remembered as told
        return
    due, page = list(findings), settings.page_url
    try:
        with open_outbox(settings.home, now) as outbox:
            outbox.register_channels(urls)
            news = find_news(outbox.told(scope), findings, flagged, scope=scope, complete=complete, now=now)
            due = news.findings
            if due or news.cleared:
                alert = compose(
                    as_of, outcome, due, report, cleared=news.cleared, unchanged=news.unchanged, page_url=page
                )
                outbox.add(urls, alert)
            if morning_message:
                outbox.add_morning_message(urls, morning_message, as_of)
            outbox.remember(scope, news.open)
        flush(settings)
    except UNUSABLE as error:
        logger.warning("The outbox %s cannot be written (%s), so alerts are sent directly.", OUTBOX_FILE, error)
        if due:
            alert = compose(as_of, outcome, due, report, page_url=page)
            on_every_channel(urls, lambda url: notify(url, alert))


def flush(settings: Settings) -> None:
    """Deliver each channel's waiting alerts, oldest first. An alert that a channel refuses holds no other up."""
    deadline = time.monotonic() + _FLUSH_SECONDS

    def drain(url: str) -> bool:
        """Send one channel's waiting alerts until the deadline, and return whether it refused none."""
        refused: set[int] = set()
        while time.monotonic() < deadline:
            with open_outbox(settings.home) as outbox:
                claimed = outbox.claim(url, refused)
            if claimed is None:
                break
            number, alert = claimed
            reached = set(alert.reached)
            if not (taken := notify(url, alert, reached)):
                refused.add(number)
            with open_outbox(settings.home) as outbox:
                outbox.finish(url, number, None if taken else replace(alert, reached=sorted(reached)))
        return not refused

    on_every_channel(_alert_channel_urls(settings), drain)


def open_refusals(settings: Settings, scope: str) -> set[str]:
    """Return the codes of the run-stopping findings that the flow `scope` has alerted on and that have not cleared."""
    if not (settings.home / OUTBOX_FILE).exists():
        return set()
    try:
        with open_outbox(settings.home) as outbox:
            findings = [one.finding for one in outbox.told(scope).values()]
    except UNUSABLE:
        return set()
    return {finding.code for finding in findings if finding.effect is Effect.REFUSED}


def waiting_alerts(settings: Settings) -> list[list[datetime]]:
    """Return, for each of `alert_urls`, when its undelivered alerts were raised. It may raise one of `UNUSABLE`."""
    if not (settings.home / OUTBOX_FILE).exists():
        return [[] for _ in settings.alert_urls]
    with open_outbox(settings.home) as outbox:
        return [outbox.waiting(url) for url in _alert_channel_urls(settings)]


def send_test_alert(settings: Settings) -> list[bool]:
    """Send an unstored test alert as a warning, like a real one, and return whether each channel took it."""
    link = f"\nOpen {settings.page_url}" if settings.page_url else ""
    alert = Alert(title_of(settings.today(), "test"), f"This is a test alert. Nothing needs doing.{link}", "warning")
    return on_every_channel(_alert_channel_urls(settings), lambda url: notify(url, alert))


def _alert_channel_urls(settings: Settings) -> list[str]:
    return [url.get_secret_value() for url in settings.alert_urls]
