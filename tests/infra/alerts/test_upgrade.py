"""What an earlier release told is not told again. It knew findings by their messages, having no subjects."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import pandas as pd
import pytest

from nightrate.expectations import drift
from nightrate.infra.alerts.delivery import tell
from nightrate.infra.alerts.outbox import OUTBOX_FILE
from nightrate.infra.readers.reading import Reading, lacks_found
from nightrate.infra.settings import Settings
from nightrate.infra.sources import refresh
from nightrate.infra.sources.gathering import configured_sources
from nightrate.models.core.findings import Effect, Finding


def found(home, part=1):
    """One of each finding that is known by more than its code, from the code that makes it."""
    urls = {"loft: top": ["http://127.0.0.1/a", "http://127.0.0.1/b"]}
    settings = Settings(home=home, calendar_urls=urls, file_urls={"market.csv": "http://127.0.0.1/c"})
    lacks = {"a.csv": ("no_prices", "closed_nights"), "b.csv": ("no_timezone",)}
    parts = drift.Parts.each_alone(["cluster old town", "cluster port"])
    stale = pd.DataFrame({"last": [20500, 20500], "usual": 1.0})
    return [
        *(refresh._failure_finding(source, "it said: no", settings) for source in configured_sources(settings)),
        *lacks_found({name: Reading(pd.DataFrame(), name, own) for name, own in lacks.items()}),
        drift._finding(drift._staleness("market", "observed_on", parts, stale, 20510), [part]),
        Finding("rule_unmatched", Effect.NOTED, "Rule 1 (Your rule) names 'x'."),
        Finding("rule_unmatched", Effect.NOTED, "Rule 2 (Your rule) names 'x'."),
        Finding("unreadable_input", Effect.REFUSED, "Row 3 of reservations.csv is cut off."),
        Finding("bad_bound", Effect.HELD_BACK, "p0 is held back.", "properties", "p0", 1),
    ]


@pytest.fixture
def told(settings, channel):
    with closing(sqlite3.connect(settings.home / OUTBOX_FILE)) as outbox:
        outbox.executescript(Path(__file__).with_name("released_outbox.sql").read_text())

    def so_far(findings):
        tell(settings, findings, as_of=date(2026, 3, 2), outcome="published", now=datetime(2026, 3, 2, tzinfo=UTC))
        return [alert["message"] for alert in channel.alerts]

    return so_far


def test_nothing_is_told_again_or_cleared_by_the_upgrade(told, tmp_path):
    assert told(found(tmp_path)) == told(found(tmp_path)) == []


def test_a_source_or_a_feed_is_known_by_its_subject_whatever_the_words(told, tmp_path):
    codes = ("fetch_failed", "feed_stopped")
    assert told([replace(one, message="Other words.") if one.code in codes else one for one in found(tmp_path)]) == []


def test_what_did_change_meanwhile_is_told(told, tmp_path):
    gone, *rest = found(tmp_path, part=0)
    (moved,) = (one for one in rest if one.code == "feed_stopped")
    assert told(rest) == [
        f"Noted: {moved.message}\nCleared, no longer found: {gone.message}\nStill open, and told before: 8."
    ]
