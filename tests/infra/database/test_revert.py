from datetime import UTC, datetime, timedelta, timezone

import pytest

from nightrate.infra.database.approval.deciding.decisions import approve, clear, override, reject
from nightrate.infra.database.approval.going_back.revert import revert
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.views.history import gate, recent_decisions
from nightrate.infra.exports.prices import export_rows
from nightrate.models.core.errors import UsageError
from tests.infra.database.builders import day, decided, in_force, ingest, pending, portfolio, publish

pytestmark = pytest.mark.slow

ALL = Selection()


def night(number):
    return Selection(("a",), day(number), day(number))


def learnt(engine, number):
    rows = decided(engine).sort_values("as_of")
    rows = rows[rows["stay_date"].dt.date == day(number)]
    return list(zip(rows["as_of"].dt.day - 1, rows["executed_price"], strict=True))


@pytest.fixture(autouse=True)
def two_approved_batches(engine):
    ingest(engine, portfolio("a"))
    publish(engine, {"a": [100, 100, 100]})
    approve(engine, ALL, by="ana")
    publish(engine, {"a": [150, 110, 170]}, today=1)
    approve(engine, ALL, by="ana")


def test_a_revert_restores_the_earlier_prices_once(engine):
    _, before = export_rows(engine, ALL)
    assert [revert(engine, by="bo") for _ in range(2)] == [3, 0]
    assert in_force(engine) == export_rows(engine, ALL)[0]["price"].tolist() == [100, 100, 100]
    changes, after = export_rows(engine, ALL, before)
    assert changes["status"].tolist() == ["approved", "approved", "withdrawn"]
    assert export_rows(engine, ALL, after)[0].empty
    assert export_rows(engine, ALL, 3)[0].empty


def test_a_named_batch_or_time_goes_further_and_can_undo_a_revert(engine):
    moment = datetime.now(UTC).astimezone(timezone(timedelta(hours=9)))
    assert revert(engine, by="bo", batch=1) == 4
    assert (in_force(engine), len(decided(engine))) == ([], 1)  # the night that had passed
    assert revert(engine, by="bo", before=moment) == 4
    assert in_force(engine) == [100, 150, 110, 170]
    with pytest.raises(UsageError, match="no batch 3"):
        revert(engine, by="bo", batch=3)


def test_an_override_outlives_a_revert_and_clearing_it_gives_the_restored_price(engine):
    override(engine, night(1), 190, by="ana")
    assert revert(engine, by="bo") == 2
    assert (in_force(engine), learnt(engine, 1)[-1]) == ([100, 190, 100], (1, 190))
    clear(engine, ALL, by="ana")
    assert (in_force(engine), learnt(engine, 1)[-1]) == ([100, 100, 100], (1, 100))


def test_a_reverted_price_is_offered_again_only_once_it_has_moved(engine):
    revert(engine, by="bo")
    publish(engine, {"a": [151, 130, 170]}, today=1)
    assert pending(engine) == [130]


def test_learning_sees_each_price_for_the_days_it_was_in_force(engine):
    publish(engine, {"a": [110, 120]}, today=2)
    revert(engine, by="bo")
    assert learnt(engine, 1) == [(0, 100), (1, 150)]
    assert learnt(engine, 2) == [(0, 100), (1, 110), (2, 100)]
    assert learnt(engine, 3) == []


def test_rejecting_after_a_revert_executes_the_restored_price(engine):
    publish(engine, {"a": [180]}, today=2)
    revert(engine, by="bo")
    reject(engine, ALL, by="bo")
    assert learnt(engine, 2)[-1] == (2, 100)


def test_history_has_one_row_per_act_and_follows_the_log(engine):
    assert len(recent_decisions(engine, 10)) == 2
    revert(engine, by="bo", reason="too high")
    acts = recent_decisions(engine, 2)[["who", "action", "nights", "properties", "reason"]]
    assert acts.values.tolist() == [["bo", "reverted", 3, 1, "too high"], ["ana", "approved", 3, 1, ""]]


def test_the_gate_counts_only_peoples_answers_to_offered_prices(engine):
    assert gate(engine).by_lead["decided"].tolist() == [6]
    publish(engine, {"a": [100, 115, 170, *[100] * 7]}, today=1)
    reject(engine, night(1), by="ana")
    override(engine, night(3), 90, by="ana")
    override(engine, night(9), 90, by="ana")
    approve(engine, ALL, by="rule:auto")
    found = gate(engine)
    assert found.by_lead[["band", "decided", "acceptance"]].values.tolist() == [
        ["0 to 7 days", 7, 6 / 7],
        ["8 to 30 days", 1, 0],
    ]
    assert found.by_change[["band", "decided", "approved"]].values.tolist() == [
        ["Down over 15%", 1, 0],
        ["Up 5% to 15%", 1, 1],
        ["Up over 15%", 1, 1],
        ["No earlier price", 5, 4],
    ]
