"""Check the alert channels. Each is named by its position, because its address is a secret."""

import socket
from urllib.request import getproxies, proxy_bypass

import apprise

from nightrate.infra.alerts import delivery
from nightrate.infra.alerts.outbox import OUTBOX_FILE
from nightrate.infra.alerts.services import parses
from nightrate.infra.database.snapshots import is_damaged
from nightrate.infra.settings import Settings
from nightrate.infra.upkeep.doctor.health import Health, hours_since

# The schemes whose host is a web server's. In most others, a token stands in its place.
_WEB_SCHEMES = ("json", "xml", "form", "gotify", "mmost", "apprise")
_CONNECT_SECONDS = 4
_CURE = "Check the service and its address in alert_urls. Then: nightrate doctor --send-test-alert"


def channels(settings: Settings) -> Health:
    """Check that alert channels are set, that their addresses are valid and that their servers take connections."""
    urls = [url.get_secret_value() for url in settings.alert_urls]
    if not urls:
        return Health("warning", "No channel is set, so nobody hears of a failed night.", "Set alert_urls.")
    if unknown := _failing([parses(url) for url in urls]):
        return Health("failed", f"Not an address that Apprise knows: {unknown}.", "Correct it in alert_urls.")
    if dead := _failing([_may_listen(url) for url in urls]):
        return Health("failed", f"Its server takes no connection: {dead}.", _CURE)
    return Health("ok", f"Channels: {len(urls)}. Only --send-test-alert proves that they deliver.")


def sent_test_alert(settings: Settings) -> Health:
    """Send a test alert to every channel, and report those that did not take it."""
    if not settings.alert_urls:
        return Health("failed", "There is no channel to send it to.", "Set alert_urls.")
    if refused := _failing(delivery.send_test_alert(settings)):
        return Health("failed", f"It was not taken by {refused}.", _CURE)
    return Health("ok", "Every channel took it.")


def outbox(settings: Settings) -> Health:
    """Check that no alert is waiting to be delivered."""
    if is_damaged(settings.home / OUTBOX_FILE):
        return Health("warning", f"{OUTBOX_FILE} is damaged.", "The next run begins a new one.")
    waiting = delivery.waiting_alerts(settings)
    if not (raised := [moment for moments in waiting for moment in moments]):
        return Health("ok", "No alert waits.")
    detail = (
        f"Undelivered alerts: {max(map(len, waiting)):,}, the oldest from "
        f"{hours_since(min(raised)):,.1f} hours ago, for {_failing([not moments for moments in waiting])}."
    )
    return Health("failed", detail, _CURE)


def _failing(passed: list[bool]) -> str:
    """Name the alert channels that did not pass, such as "channel 1, 3 of 4", or return "" if all did."""
    numbers = [str(number) for number, ok in enumerate(passed, start=1) if not ok]
    return f"channel {', '.join(numbers)} of {len(passed)}" if numbers else ""


def _may_listen(url: str) -> bool:
    """Try to connect to an alert URL's web server, and return False if that fails.

    Other kinds of address, and those behind a proxy, are not tried and give True.
    """
    if url.partition("://")[0].lower().removesuffix("s") not in _WEB_SCHEMES:
        return True
    service = apprise.Apprise.instantiate(url)
    if service is None or (getproxies().keys() - {"no"} and not proxy_bypass(service.host)):
        return True
    address = service.host.strip("[]"), service.port or (443 if service.secure else 80)
    try:
        socket.create_connection(address, _CONNECT_SECONDS).close()
    except OSError:
        return False
    return True
