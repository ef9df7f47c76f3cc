from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from nightrate.infra.settings import Settings
from nightrate.models.core.findings import Effect, Finding

STALE = Finding("stale_market", Effect.NOTED, "The newest is 2026-02-01, 28 days ago.", "market")
HELD = Finding("bad_bound", Effect.HELD_BACK, "p0 is held back.", "properties", "p0", np.int64(1))
SPOILED = Finding("unreadable_input", Effect.REFUSED, "reservations.csv is empty.")


def free_stays(night, properties):
    flagged = pd.DataFrame({"table": "reservations", "code": "free_stay", "property_id": list(map(str, properties))})
    finding = Finding("free_stay", Effect.NOTED, f"{len(flagged)} free.", "reservations", rows=len(flagged))
    return night(finding, flagged=flagged)


def test_a_finding_is_told_once_then_as_cleared_and_again_if_it_returns(night, channel):
    aged = replace(STALE, message="The newest is 2026-02-01, 29 days ago.")
    assert [night(STALE), night(aged), night(), night(), night(STALE)] == [
        f"Noted: {STALE.message}",
        "",
        f"Cleared, no longer found: {aged.message}",
        "",
        f"Noted: {STALE.message}",
    ]
    assert [alert["type"] for alert in channel.alerts] == ["info", "success", "info"]


def test_a_new_finding_is_told_alone_and_the_old_ones_are_counted(night):
    night(STALE, HELD)
    other = replace(HELD, message="p1 is held back.", property_id="p1")
    assert night(STALE, HELD, other) == "Held back: p1 is held back.\nStill open, and told before: 2."


def test_another_cause_under_the_same_code_is_told(night):
    night(SPOILED, complete=False)
    assert night(replace(SPOILED, message="market.csv is empty."), complete=False) == "Refused: market.csv is empty."


def test_more_rows_or_another_property_are_told_but_fewer_are_not(night):
    told = [bool(free_stays(night, properties)) for properties in ("a", "a", "aa", "ab", "b", "bb")]
    assert told == [True, False, True, True, False, True]


def test_a_large_portfolios_daily_trickle_is_told_only_when_it_adds_up(night):
    told = [count for count in range(100, 126, 2) if free_stays(night, range(count))]
    assert told == [100, 112, 124]


def test_a_run_that_stopped_early_clears_nothing(night):
    night(STALE)
    assert night(SPOILED, complete=False) == f"Refused: {SPOILED.message}"
    assert night(STALE) == f"Cleared, no longer found: {SPOILED.message}\nStill open, and told before: 1."


def test_one_flow_does_not_clear_anothers_finding(night):
    night(STALE)
    assert [night(scope="anchors"), night(STALE)] == ["", ""]


@pytest.mark.parametrize(("finding", "days"), [(SPOILED, [0, 3, 6]), (HELD, [0, 7]), (STALE, [0])])
def test_only_what_keeps_prices_from_being_published_is_recalled(night, finding, days):
    assert [day for day in range(9) if night(finding)] == days


def test_an_outage_is_one_matter_whatever_its_words(night):
    down = Finding("registry_down", Effect.NOTED, "MLflow refused.")
    assert night(down) and not night(replace(down, message="MLflow timed out."))


def test_an_event_is_always_told_and_never_clears(night):
    lost = Finding("pin_lost", Effect.NOTED, "Lost.")
    assert [night(lost), night(lost), night()] == ["Noted: Lost.", "Noted: Lost.", ""]


def test_what_was_found_before_there_was_a_channel_is_still_news(night, tmp_path):
    night(STALE, settings=Settings(home=tmp_path))
    assert night(STALE)


def test_drift_is_told_again_when_it_moves_or_deepens_and_has_not_cleared_by_that(night):
    def fell(part, seen):
        message = f"Bookings fell away for cluster {part} since about 2026-02-01: {seen} in the last 7 days."
        return Finding("bookings_fell", Effect.NOTED, message, "reservations", rows=20, subject=f"cluster {part}")

    stopped = Finding("feed_stopped", Effect.NOTED, "It stopped.", "reservations", rows=1)
    assert night(fell("c1", 9)) and not night(fell("c1", 4))
    assert night(fell("c2", 4)) == f"Noted: {fell('c2', 4).message}"
    assert night(stopped) == "Noted: It stopped."
