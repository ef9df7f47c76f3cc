"""Tells ops about a run, in one notification through Apprise."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import apprise

from nightrate.models.findings import Effect, Finding
from nightrate.models.quality import worst_first

TIMEOUT_SECONDS = 15.0
LONGEST_BODY = 1800  # characters: fits the common chat services
_LONGEST_LINE = 500
_LABELS = {
    Effect.REFUSED: "Refused",
    Effect.HELD_BACK: "Held back",
    Effect.SET_ASIDE: "Set aside",
    Effect.NOTED: "Noted",
}

logger = logging.getLogger(__name__)


def send_alert(
    urls: Sequence[str],
    *,
    as_of: date,
    outcome: str,
    findings: Sequence[Finding],
    report: Path | None,
    failure: str | None = None,
) -> bool:
    """Notify every channel once, and return whether all of them took it. A broken channel never raises."""
    # Apprise and its HTTP library log addresses, and an address holds the channel's secret.
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    title = f"Nightrate {as_of:%Y-%m-%d}: {outcome.replace('_', ' ')}"
    body, severity = _body(findings, report, failure), _severity(findings, failure)
    taken = [False] * len(urls)

    def notify(number: int) -> None:
        taken[number] = _notify(urls[number], title, body, severity)

    # Not every Apprise plugin has a time-out, and a daemon thread that hangs does not keep the process alive.
    threads = [threading.Thread(target=notify, args=(number,), daemon=True) for number in range(len(urls))]
    deadline = time.monotonic() + TIMEOUT_SECONDS
    for thread in threads:
        thread.start()
    for number, thread in enumerate(threads):
        thread.join(max(0.0, deadline - time.monotonic()))
        if not taken[number]:
            logger.warning("Alert channel %d of %d did not take the alert. Check its address.", number + 1, len(urls))
    return all(taken)


def _notify(url: str, title: str, body: str, severity: apprise.NotifyType) -> bool:
    try:
        channel = apprise.Apprise()
        return channel.add(url) and bool(
            channel.notify(body=body, title=title, notify_type=severity, body_format=apprise.NotifyFormat.TEXT)
        )
    except Exception:  # its text may quote the address
        return False


def _severity(findings: Sequence[Finding], failure: str | None) -> apprise.NotifyType:
    effects = {finding.effect for finding in findings}
    if failure or Effect.REFUSED in effects:
        return apprise.NotifyType.FAILURE
    return apprise.NotifyType.WARNING if Effect.HELD_BACK in effects else apprise.NotifyType.INFO


def _body(findings: Sequence[Finding], report: Path | None, failure: str | None) -> str:
    lines = [_line(f"Failed: {failure}")] if failure else []
    ending = [_line(f"Report: {report}")] if report else []
    ordered = worst_first(list(findings))
    room = LONGEST_BODY - sum(len(line) + 1 for line in lines + ending) - 100  # 100 for the count of the rest
    for shown, finding in enumerate(ordered):
        line = _line(f"{_LABELS[finding.effect]}: {finding.message}")
        room -= len(line) + 1
        if room < 0:
            rest = Counter(_LABELS[other.effect].lower() for other in ordered[shown:])
            lines.append(f"More findings: {', '.join(f'{count:,} {label}' for label, count in rest.items())}.")
            break
        lines.append(line)
    return "\n".join((lines or ["Nothing was found."]) + ending)


def _line(text: str) -> str:
    """One short line, so that a cell from a user's file cannot pose as a finding of its own."""
    text = "".join(letter if letter.isprintable() else " " for letter in text[: _LONGEST_LINE + 1])
    return text if len(text) <= _LONGEST_LINE else text[: _LONGEST_LINE - 1] + "…"
