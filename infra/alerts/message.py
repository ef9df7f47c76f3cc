"""Write the title and the text of an alert."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from nightrate.models.core.findings import Effect, Finding, held_back, worst_first
from nightrate.models.core.wording import count

LONGEST_BODY = 1800  # characters: what a person reads. A channel that takes less gets less
RUN_FAILED = "run_failed"
_LONGEST_LINE = 500
_LONGEST_CLEARED_LINE = 200
_LABELS_BY_CODE = {RUN_FAILED: "Failed", "night_missed": "Overdue", "database_down": "Unreachable"}
_WRONG_PRICES_ON_SALE = ("prices_stale", "push_conflict", "push_stopped", "push_failed", "home_unconfirmed")


@dataclass(frozen=True)
class Alert:
    title: str
    body: str
    severity: str  # an Apprise type: info, success, warning or failure
    reached: Sequence[str] = ()  # digests of the channel's recipients who have it, while others do not


def compose(
    as_of: date,
    outcome: str,
    findings: Sequence[Finding],
    report: Path | None,
    *,
    cleared: Sequence[Finding] = (),
    unchanged: int = 0,
    page_url: str | None = None,
) -> Alert:
    """Write an alert with the findings worst first, then those that have cleared, and a count of what does not fit."""
    ordered = sorted(worst_first(list(findings)), key=lambda finding: finding.code != RUN_FAILED)
    entries = [(_effect_label(f), _line(f"{_effect_label(f)}: {f.message}")) for f in ordered] + [
        ("Cleared", _line(f"Cleared, no longer found: {f.message}", _LONGEST_CLEARED_LINE))
        for f in worst_first(list(cleared))
    ]
    ending = [f"Still open, and told before: {unchanged:,}."] if unchanged else []
    if page_url or report:  # a path on this machine would open nothing on the reader's phone
        ending.append(_line(f"Open {page_url}" if page_url else f"Report: {report and report.name}"))
    room = LONGEST_BODY - sum(len(line) + 1 for line in ending) - 150  # 150 for the count of the rest
    lines = []
    for shown, (_, line) in enumerate(entries):
        room -= len(line) + 1
        if room < 0:
            rest = Counter(label.lower() for label, _ in entries[shown:])
            lines.append(f"More findings: {', '.join(f'{number:,} {label}' for label, number in rest.items())}.")
            break
        lines.append(line)
    if outcome in ("published", "unchanged") and (held := len(held_back(list(findings)))):
        outcome = f"{count(held, 'property', 'properties')} held back"
    return Alert(title_of(as_of, outcome), "\n".join((lines or ["Nothing was found."]) + ending), _severity(findings))


def prices_wait(as_of: date, nights: int, properties: int, page_url: str | None) -> Alert:
    """Return the daily alert that says how many prices wait for a decision, and where to review them."""
    lines = [
        f"{count(nights, 'price')} for {count(properties, 'property', 'properties')} "
        f"{'waits' if nights == 1 else 'wait'} for a decision.",
        f"Open {page_url}" if page_url else "Open the page with nightrate review.",
    ]
    return Alert(title_of(as_of, "prices wait"), "\n".join(lines), "info")


def title_of(as_of: date, outcome: str) -> str:
    """Return an alert's title, such as "Nightrate 2026-03-01: published"."""
    return f"Nightrate {as_of:%Y-%m-%d}: {outcome.replace('_', ' ')}"


def with_failure(findings: Sequence[Finding], failure: str | None) -> list[Finding]:
    """Put a `run_failed` finding before the others, if there is a failure."""
    return [Finding(RUN_FAILED, Effect.REFUSED, failure), *findings] if failure else list(findings)


def _effect_label(finding: Finding) -> str:
    """Return the label that an alert shows for a finding: the one for its code, or else for its effect on the run."""
    return _LABELS_BY_CODE.get(finding.code, finding.effect.replace("_", " ").capitalize())


def _severity(findings: Sequence[Finding]) -> str:
    """Return an alert's Apprise type from its worst finding: failure, warning, info, or success if there is none."""
    effects = {finding.effect for finding in findings}
    if Effect.REFUSED in effects:
        return "failure"
    if Effect.HELD_BACK in effects or any(finding.code in _WRONG_PRICES_ON_SALE for finding in findings):
        return "warning"
    return "info" if effects else "success"


def _line(text: str, longest: int = _LONGEST_LINE) -> str:
    """Cut text to one short line, so that a cell from a user's file cannot pose as a finding of its own."""
    text = "".join(letter if letter.isprintable() else " " for letter in text[: longest + 1])
    return text if len(text) <= longest else text[: longest - 1] + "…"
