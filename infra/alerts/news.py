"""Work out which findings are new since the last alert, and which alerted ones have cleared."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import pandas as pd

from nightrate.models.core.findings import Effect, Finding

NIGHTLY, WATCH = "nightly", "watch"

# A little under whole days, so that the run at the same hour counts however long it takes.
_REMIND_OF_NO_PRICES = timedelta(days=3, hours=-4)
_REMIND_OF_HELD_BACK = timedelta(days=7, hours=-4)
_REMIND_OF_OTHER_FLOWS = timedelta(days=28, hours=-4)
_TOLERANCE = 0.1  # a large portfolio gains a few flagged rows, and properties that have some, every day

# These happen once. They are always news, and never clear.
_EVENTS = (
    "after_gap",
    "amounts_restated",
    "champion_retired",
    "pin_lost",
    "price_taken_over",
    "edit_replaced",
    "push_side_effect",
)
# Each rule that matches nothing is a finding of its own, and so is any edit to it.
_KNOWN_BY_MESSAGE = ("rule_unmatched",)
# A server that is away times out one night and refuses the next. That is one outage, whatever its message says.
_OUTAGES = ("fetch_failed", "pull_failed", "registry_down", "database_down", "night_missed")
# A feed that stops explains the bookings that fell away before, so their finding has not cleared but changed.
_SAME_PROBLEM = {"bookings_fell": "feed_stopped"}
# Their subject is the widest part that fails. When it moves, the finding is alerted again, and has not cleared.
_FRESHNESS_AND_DRIFT = ("feed_stopped", "feed_frozen", "bookings_fell", "rate_shift")
_FIGURE = re.compile(r"\d+([,.:-]\d+)*( (minute|hour|day|row|night)s?)?")


@dataclass(frozen=True)
class OpenFinding:
    """An open finding as it was last alerted."""

    finding: Finding
    causes: frozenset[str]  # the properties affected, or the messages. Enough new ones make it news again
    tolerated_rows: float  # more make it news
    told_at: datetime


@dataclass(frozen=True)
class News:
    findings: list[Finding]
    cleared: list[Finding]
    unchanged: int
    open: dict[str, OpenFinding]  # by identity


def find_news(
    told: Mapping[str, OpenFinding],
    findings: Sequence[Finding],
    flagged: pd.DataFrame | None,
    *,
    scope: str,
    complete: bool,
    now: datetime,
) -> News:
    """Compare findings with those already `told`, and return the new, the cleared and the still open ones.

    Only a `complete` run can clear a finding: a refused or failed one stopped before it saw everything.
    """
    affected = {}  # the properties that have flagged rows, by table and code
    if flagged is not None:
        kinds = flagged[["table", "code", "property_id"]].drop_duplicates().groupby(["table", "code"])
        affected = {kind: frozenset(ids.dropna()) for kind, ids in kinds["property_id"]}
    alike: dict[str, list[Finding]] = {}
    for finding in findings:
        if finding.code not in _EVENTS:
            alike.setdefault(_identity(finding), []).append(finding)

    news = [finding for finding in findings if finding.code in _EVENTS]
    still_open = {} if complete else dict(told)
    for identity, group in alike.items():
        current, before = _open_finding(group, affected, now), told.get(identity)
        if before is None or _is_news_again(current, before, scope):
            news += group
            still_open[identity] = current
        elif complete:
            tolerated = min(current.tolerated_rows, before.tolerated_rows)
            still_open[identity] = OpenFinding(
                current.finding, current.causes & before.causes, tolerated, before.told_at
            )
    cleared = [one.finding for identity, one in told.items() if identity not in still_open]
    return News(news, cleared, len(findings) - len(news), still_open)


def _identity(finding: Finding) -> str:
    """Return a JSON key that identifies a finding from run to run. Keys are stored, so a new format alerts again."""
    subject = finding.message if finding.code in _KNOWN_BY_MESSAGE else finding.subject
    if subject is None or finding.code in _FRESHNESS_AND_DRIFT:
        subject = ""
    code = _SAME_PROBLEM.get(finding.code, finding.code)
    return json.dumps([code, finding.effect, finding.table, finding.property_id, subject])


def _open_finding(group: list[Finding], affected: Mapping[tuple, frozenset[str]], now: datetime) -> OpenFinding:
    """Merge repeats of a finding into one record, with the causes and row count beyond which it alerts again."""
    rows = int(sum(finding.rows for finding in group))
    first = replace(group[0], rows=rows)
    if first.effect is Effect.HELD_BACK:  # for its property, it cannot get worse
        return OpenFinding(first, frozenset(), float("inf"), now)
    if first.effect is not Effect.REFUSED and (first.table, first.code) in affected:
        return OpenFinding(first, affected[first.table, first.code], rows * (1 + _TOLERANCE), now)
    if first.code in _FRESHNESS_AND_DRIFT:
        return OpenFinding(first, frozenset([f"{first.code} {first.subject}"]), rows * (1 + _TOLERANCE), now)
    if first.effect is not Effect.REFUSED and rows and first.code not in _OUTAGES:  # they count properties or clusters
        return OpenFinding(first, frozenset(), rows, now)
    # Without their figures, since ages, dates and row numbers change by themselves.
    causes = frozenset("" if finding.code in _OUTAGES else _FIGURE.sub("#", finding.message) for finding in group)
    return OpenFinding(first, causes, float("inf"), now)


def _is_news_again(current: OpenFinding, before: OpenFinding, scope: str) -> bool:
    """Return whether an alerted finding has gained enough causes or flagged rows, or is due for a reminder."""
    new_causes, age = current.causes - before.causes, current.told_at - before.told_at
    if len(new_causes) > _TOLERANCE * len(before.causes) or current.finding.rows > before.tolerated_rows:
        return True
    if before.finding.effect is Effect.REFUSED:
        return age >= (_REMIND_OF_NO_PRICES if scope in (NIGHTLY, WATCH) else _REMIND_OF_OTHER_FLOWS)
    return before.finding.effect is Effect.HELD_BACK and age >= _REMIND_OF_HELD_BACK
