from datetime import UTC, datetime, timedelta

import pytest

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.exports.prices import export_rows
from nightrate.models.core.errors import Stale, UsageError
from nightrate.models.core.tables import DECISIONS
from tests.infra.database.builders import day, decided, in_force, ingest, pending, portfolio, publish, race, sql

pytestmark = pytest.mark.slow

ALL = Selection()


def nights(first, last):
    return Selection(("a",), day(first), day(last))


@pytest.fixture(autouse=True)
def first_batch(engine):
    ingest(engine, portfolio("a", "b"))
    publish(engine, {"a": [100, 110, 120], "b": [70]}, listed=90)


def test_approving_includes_both_dates_and_records_who_when_and_why(engine):
    assert decisions.approve(engine, nights(1, 2), by="ana", reason="fair") == (2, {})
    assert (in_force(engine), pending(engine)) == ([110, 120], [100, 70])
    assert sql(engine, "SELECT DISTINCT decided_by, reason FROM decision_log") == [("ana", "fair")]
    assert abs(export_rows(engine, ALL)[0]["decided_at"][0] - datetime.now(UTC)) < timedelta(minutes=10)


def test_a_rejection_executes_the_standing_price_and_exports_nothing(engine):
    assert decisions.reject(engine, nights(0, 0), by="ana") == 1
    learnt = decided(engine)
    assert learnt[["status", "price", "executed_price"]].values.tolist() == [["rejected", 100, 90]]
    assert learnt.dtypes.equals(DECISIONS.empty().dtypes)
    assert in_force(engine) == []


@pytest.mark.parametrize(
    ("change", "approval"),
    [({"max_price": 110}, (3, {"a": 1})), ({"currency": "GBP"}, (0, {"a": 3, "b": 1})), ({"max_price": 10}, (4, {}))],
)
def test_approving_respects_the_present_bounds_if_they_are_valid(engine, change, approval):
    ingest(engine, portfolio("a", "b", **change))
    assert decisions.approve(engine, ALL, by="ana") == approval


def test_a_decision_on_prices_that_changed_since_the_person_looked_is_refused(engine):
    publish(engine, {"a": [100, 110, 150]})
    with pytest.raises(Stale, match="batch 2"):
        decisions.approve(engine, ALL, by="ana", batch_id=1)
    assert in_force(engine) == []
    assert decisions.approve(engine, nights(0, 1), by="ana", batch_id=1).nights == 2
    assert decisions.approve(engine, ALL, by="ana", batch_id=2).nights == 2


def test_an_override_adds_rows_for_decided_and_unpriced_nights(engine):
    decisions.approve(engine, nights(1, 1), by="ana")
    assert decisions.override(engine, nights(1, 3), 150, by="bo") == 3
    query = "SELECT status, batch_id, price, executed_price, current_price, arm FROM recommendations"
    assert sql(engine, f"{query} WHERE status != 'pending' ORDER BY stay_date, recommendation_id") == [
        ("approved", 1, 110, 110, 90, 1),
        ("overridden", None, 110, 150, 110, 1),
        ("overridden", 1, 120, 150, 90, 1),
        ("overridden", None, 150, 150, None, None),
    ]
    assert decided(engine)["executed_price"].tolist() == in_force(engine) == [150] * 3


def test_an_override_is_in_the_present_currency(engine):
    ingest(engine, portfolio("a", currency="GBP"))
    decisions.override(engine, nights(0, 0), 150, by="bo")
    assert export_rows(engine, ALL)[0][["price", "currency"]].values.tolist() == [[150, "GBP"]]


def test_clearing_brings_back_the_approved_price_if_the_bounds_allow_it(engine):
    decisions.approve(engine, nights(0, 1), by="ana")
    for price in (150, 160):
        decisions.override(engine, nights(0, 2), price, by="ana")
    ingest(engine, portfolio("a", "b", max_price=105))
    assert [decisions.clear(engine, ALL, by="ana") for _ in range(2)] == [3, 0]
    assert in_force(engine) == [100]
    assert decided(engine)["status"].tolist() == ["approved"] * 2


@pytest.mark.parametrize(
    ("selection", "price", "message"),
    [
        (nights(0, 0), 201, "50 to 200 EUR"),
        (nights(0, 0), float("nan"), "above zero"),
        (nights(0, 0), 0, "above zero"),
        (nights(0, 5000), 100, "Check the years"),
        (Selection(("a", "B"), day(0), day(0)), 100, "no property 'B'. Did you mean 'b'"),
    ],
)
def test_a_wrong_override_changes_nothing(engine, selection, price, message):
    with pytest.raises(UsageError, match=message):
        decisions.override(engine, selection, price, by="ana")
    assert in_force(engine) == []


def test_two_threads_that_decide_the_same_rows_leave_one_decision(engine):
    counts = race(
        lambda: decisions.approve(engine, ALL, by="ana").nights, lambda: decisions.reject(engine, ALL, by="bo")
    )
    assert sorted(counts) == [0, 4]
    assert sql(engine, "SELECT count(*), count(DISTINCT decided_by) FROM decision_log") == [(4, 1)]
