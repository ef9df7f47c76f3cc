"""One alert: its words, and its way to a channel through Apprise."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import apprise

from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.quality import worst_first

TIMEOUT_SECONDS = 15.0
LONGEST_BODY = 1800  # characters: fits the common chat services
RUN_FAILED = "run_failed"
_LONGEST_LINE = 500
_LONGEST_CLEARED_LINE = 200
_LABELS = {
    Effect.REFUSED: "Refused",
    Effect.HELD_BACK: "Held back",
    Effect.SET_ASIDE: "Set aside",
    Effect.NOTED: "Noted",
}
_LABELS_BY_CODE = {RUN_FAILED: "Failed", "night_missed": "Overdue", "database_down": "Unreachable"}

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Alert:
    title: str
    body: str
    severity: str  # an Apprise type: info, success, warning or failure


def compose(
    as_of: date,
    outcome: str,
    findings: Sequence[Finding],
    report: Path | None,
    *,
    cleared: Sequence[Finding] = (),
    unchanged: int = 0,
) -> Alert:
    """The findings worst first, then those that have cleared. What does not fit is counted."""
    ordered = sorted(worst_first(list(findings)), key=lambda finding: finding.code != RUN_FAILED)
    entries = [(_label(f), _line(f"{_label(f)}: {f.message}")) for f in ordered] + [
        ("Cleared", _line(f"Cleared, no longer found: {f.message}", _LONGEST_CLEARED_LINE))
        for f in worst_first(list(cleared))
    ]
    ending = [f"Still open, and told before: {unchanged:,}."] if unchanged else []
    ending += [_line(f"Report: {report}")] if report else []
    room = LONGEST_BODY - sum(len(line) + 1 for line in ending) - 150  # 150 for the count of the rest
    lines = []
    for shown, (_, line) in enumerate(entries):
        room -= len(line) + 1
        if room < 0:
            rest = Counter(label.lower() for label, _ in entries[shown:])
            lines.append(f"More findings: {', '.join(f'{count:,} {label}' for label, count in rest.items())}.")
            break
        lines.append(line)
    title = f"Nightrate {as_of:%Y-%m-%d}: {outcome.replace('_', ' ')}"
    return Alert(title, "\n".join((lines or ["Nothing was found."]) + ending), _severity(findings))


def with_failure(findings: Sequence[Finding], failure: str | None) -> list[Finding]:
    return [Finding(RUN_FAILED, Effect.REFUSED, failure), *findings] if failure else list(findings)


def send_alert(
    urls: Sequence[str],
    *,
    as_of: date,
    outcome: str,
    findings: Sequence[Finding],
    report: Path | None,
    failure: str | None = None,
) -> bool:
    """Try every channel once, past the outbox, and return whether all of them took the alert."""
    alert = compose(as_of, outcome, with_failure(findings, failure), report)
    return all(on_every_channel(urls, lambda url: notify(url, alert)))


def on_every_channel(urls: Sequence[str], send: Callable[[str], bool]) -> list[bool]:
    """Send to all channels at the same time, and log the position of each that fails."""
    with ThreadPoolExecutor(max(1, len(urls))) as pool:
        taken = list(pool.map(send, urls))
    for number, took in enumerate(taken, start=1):
        if not took:
            logger.warning("Alert channel %d of %d did not take the alert. Check its address.", number, len(urls))
    return taken


def notify(url: str, alert: Alert) -> bool:
    """Whether the channel took the alert in time. A broken channel never raises."""
    taken: list[bool] = []

    def attempt() -> None:
        try:
            channel = _channel(url)
            result = channel.notify(
                body=alert.body,
                title=alert.title,
                notify_type=apprise.NotifyType(alert.severity),
                body_format=apprise.NotifyFormat.TEXT,
            )
            taken.append(bool(result))
        except Exception:  # its text may quote the address
            taken.append(False)

    # Not every Apprise plugin has a time-out, and a daemon thread that hangs does not keep the process alive.
    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(TIMEOUT_SECONDS)
    return any(taken)


def parses(url: str) -> bool:
    """Whether Apprise knows such an address. Nothing is sent."""
    try:
        return len(_channel(url)) > 0
    except Exception:  # its text may quote the address
        return False


def _channel(url: str) -> apprise.Apprise:
    # Apprise and its HTTP library log addresses, and an address holds the channel's secret.
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    channel = apprise.Apprise()
    channel.add(url)
    return channel


def _label(finding: Finding) -> str:
    return _LABELS_BY_CODE.get(finding.code, _LABELS[finding.effect])


def _severity(findings: Sequence[Finding]) -> str:
    effects = {finding.effect for finding in findings}
    if Effect.REFUSED in effects:
        return "failure"
    if Effect.HELD_BACK in effects:
        return "warning"
    return "info" if effects else "success"


def _line(text: str, longest: int = _LONGEST_LINE) -> str:
    """One short line, so that a cell from a user's file cannot pose as a finding of its own."""
    text = "".join(letter if letter.isprintable() else " " for letter in text[: longest + 1])
    return text if len(text) <= longest else text[: longest - 1] + "…"
