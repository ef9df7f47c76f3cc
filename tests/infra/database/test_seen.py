import pytest

from nightrate.infra.database.approval.deciding.decisions import Seen, decide
from nightrate.models.core.errors import NeedsConfirming, Stale, UsageError
from tests.infra.database.builders import day, in_force, ingest, pending, portfolio, publish, race, sql

SEEN = [Seen("a", day(night), night + 1, True) for night in range(3)]
UNPRICED = Seen("a", day(9), None, False)


@pytest.fixture(autouse=True)
def first_batch(engine):
    ingest(engine, portfolio("a"))
    publish(engine, {"a": [100, 113, 120]})


def test_only_the_nights_seen_are_decided(engine):
    assert decide(engine, [SEEN[0], SEEN[2], SEEN[2], UNPRICED], "approve", by="ana", reason="fair") == 2
    assert decide(engine, [], "reject", by="ana") == 0
    assert (in_force(engine), pending(engine)) == ([100, 120], [113])
    assert sql(engine, "SELECT DISTINCT reason FROM decision_log") == [("fair",)]


def test_a_superseded_or_decided_row_is_refused_with_the_new_facts(engine):
    publish(engine, {"a": [100, 113, 150]})
    decide(engine, SEEN[1:2], "approve", by="bo")
    with pytest.raises(
        Stale, match=r"03-02 was approved by bo at 113 EUR.*03-03 now has 150 EUR pending, from batch 2"
    ):
        decide(engine, SEEN, "override", by="ana", price=90)
    assert (in_force(engine), pending(engine)) == ([113], [100, 150])


def test_a_percentage_moves_each_recommended_price_and_rounds_it(engine):
    assert decide(engine, SEEN, "override", by="ana", percent=10) == 3
    assert in_force(engine) == [110, 124, 132]
    assert decide(engine, [SEEN[0]._replace(was_pending=False)], "clear", by="ana") == 1
    assert in_force(engine) == [124, 132]
    with pytest.raises(UsageError, match="no recommended price"):
        decide(engine, [UNPRICED], "override", by="ana", percent=10)


def test_one_night_outside_the_bounds_holds_all_until_confirmed(engine):
    with pytest.raises(NeedsConfirming, match="03-03: 204 is outside the bounds, 50 to 200 EUR"):
        decide(engine, SEEN, "override", by="ana", percent=70)
    assert in_force(engine) == []
    assert decide(engine, [*SEEN, UNPRICED], "override", by="ana", price=204, confirmed=True) == 4


def test_a_price_that_new_bounds_rule_out_is_not_approved(engine):
    ingest(engine, portfolio("a", max_price=115))
    with pytest.raises(Stale, match="03-03 is outside"):
        decide(engine, SEEN, "approve", by="ana")
    assert in_force(engine) == []


def test_two_threads_that_decide_one_row_leave_one_decision(engine):
    def attempt(action):
        try:
            return decide(engine, SEEN[:1], action, by=action, price=90)
        except Stale:
            return 0

    assert sorted(race(lambda: attempt("approve"), lambda: attempt("override"))) == [0, 1]
    assert sql(engine, "SELECT count(*) FROM decision_log") == [(1,)]
