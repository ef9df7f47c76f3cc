"""Send an alert through Apprise, allowing for each service's size limit, dropped types and recipients."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import apprise

from nightrate.infra.alerts.message import Alert
from nightrate.infra.system import clock

TIMEOUT_SECONDS = 15.0
_MARKUP = 16  # room for what Apprise puts between a title and a body that it has to join

logger = logging.getLogger(__name__)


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
    if service.protocol == "mailto":  # to each recipient separately, or one refused copy would fail them all
        named = {address for _, address in service.targets}
        service.targets += [(False, address) for address in sorted({*service.cc, *service.bcc} - named)]
        service.cc, service.bcc = set(), set()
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
