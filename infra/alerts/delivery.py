"""Raise alerts for new findings, and deliver those that wait. Neither ever fails a run.

Apprise sends them, and the code around it allows for each service's size limit, dropped types and recipients.
"""

import hashlib
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import apprise
import pandas as pd

from nightrate.infra.alerts.message import Alert, compose, title_of
from nightrate.infra.alerts.news import NIGHTLY, find_news
from nightrate.infra.alerts.outbox import OUTBOX_FILE, UNUSABLE, open_outbox
from nightrate.infra.settings import Settings
from nightrate.infra.system import clock
from nightrate.models.core.findings import Effect, Finding

_FLUSH_SECONDS = 60.0  # what a slow channel has not taken by then waits for the next flush

TIMEOUT_SECONDS = 15.0
_MARKUP = 16  # room for what Apprise puts between a title and a body that it has to join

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


def on_every_channel(urls: Sequence[str], send: Callable[[str], bool]) -> list[bool]:
    """Send to all channels at the same time, and log the position of each that fails."""
    with ThreadPoolExecutor(max(1, len(urls))) as pool:
        taken = list(pool.map(send, urls))
    for number, took in enumerate(taken, start=1):
        if not took:
            logger.warning("Alert channel %d of %d did not take the alert. Check its address.", number, len(urls))
    return taken


def notify(url: str, alert: Alert, reached: set[str] | None = None) -> bool:
    """Send an alert, and return whether all recipients took it in time. Those who did are added to `reached`."""
    try:
        return clock.within(TIMEOUT_SECONDS, lambda: _send(url, alert, set() if reached is None else reached))
    except Exception:  # its text may quote the address
        return False


def parses(url: str) -> bool:
    """Return whether Apprise knows such an address. Nothing is sent."""
    try:
        return _service_at(url) is not None
    except Exception:  # its text may quote the address
        return False


def _service_at(url: str) -> Any:
    """Return Apprise's plugin for an address, or None. It may raise, with the address in the error's text."""
    # Apprise and its HTTP library log addresses, and an address holds the channel's secret.
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    channel = apprise.Apprise()
    channel.add(url)
    return channel[0] if len(channel) else None


def _send(url: str, alert: Alert, reached: set[str]) -> bool:
    """Send an alert to the recipients not in `reached`, add those who take it, and return whether all have it."""
    if (service := _service_at(url)) is None:
        return False
    title, body = alert.title, alert.body
    if service.overflow_mode != apprise.OverflowMode.SPLIT:  # which the user's address may ask for
        body = fitted(body, service.body_maxlen - len(title.encode()) - _MARKUP, service.body_max_line_count)
        service.overflow_mode = apprise.OverflowMode.TRUNCATE  # escaping may yet lengthen it
    _mail_each_alone(service)
    _track(service, reached)
    kind = _type_that_arrives(service, url, apprise.NotifyType(alert.severity))
    channel = apprise.Apprise()
    channel.add(service)
    return bool(channel.notify(body=body, title=title, notify_type=kind, body_format=apprise.NotifyFormat.TEXT))


def fitted(body: str, room: int, most_lines: int = 0) -> str:
    """Shorten a body to `room` bytes, keeping its start and its last line, which says where the rest is."""
    if 0 < most_lines <= body.count("\n") + 1:  # the title may take one
        body = body.replace("\n", " | ")
    if len(body.encode()) <= room:
        return body
    start, newline, last = body.rpartition("\n")
    ending = f"…\n{last}" if newline and len(last.encode()) < room // 2 else "…"
    kept = (body if ending == "…" else start).encode()[: max(room - len(ending.encode()), 0)]
    return kept.decode(errors="ignore") + ending


def _mail_each_alone(service: Any) -> None:
    """Send a mail to each recipient separately, or one refused copy would count as a failure for all."""
    if service.protocol == "mailto":
        named = {address for _, address in service.targets}
        service.targets += [(False, address) for address in sorted({*service.cc, *service.bcc} - named)]
        service.cc, service.bcc = set(), set()


def _track(service: Any, reached: set[str]) -> None:
    """Hook an Apprise plugin so that it skips the recipients in `reached`, and adds those that it delivers to."""
    before = frozenset(reached)
    is_delivered, mark_delivered = service.is_delivered, service.mark_delivered

    def digest(recipient: object) -> str:
        """Return a short hash of a recipient, which may be a secret token."""
        return hashlib.sha256(ascii((type(service).__name__, recipient)).encode()).hexdigest()[:16]

    def was_delivered_to(key: object, per_message: bool = False) -> bool:
        return digest(key) in before or bool(is_delivered(key, per_message))

    def record_delivery_to(key: object, per_message: bool = False) -> None:
        reached.add(digest(key))
        mark_delivered(key, per_message)

    service.is_delivered, service.mark_delivered = was_delivered_to, record_delivery_to


def _type_that_arrives(service: Any, url: str, kind: apprise.NotifyType) -> apprise.NotifyType:
    """Return a notification type that this service will not drop.

    Incident services take `success`, and some `info`, as an update of an open incident with the same title.
    No two of our alerts share a title, so they would send nothing, and call it a success.
    """
    if getattr(service, "action", None) != "map":
        return kind
    mapping = getattr(service, "mapping", {})
    if "new" in mapping.values():  # Opsgenie and Jira
        mapping[kind] = "new"
    elif kind is apprise.NotifyType.SUCCESS and "action=" not in url:
        return apprise.NotifyType.INFO
    return kind
