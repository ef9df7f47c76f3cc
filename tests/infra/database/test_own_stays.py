import pytest

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.deciding.seen import Seen
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.views.calendar import calendar_nights, find_listings
from nightrate.infra.database.views.explanations import explain
from nightrate.infra.database.views.history import recent_decisions
from nightrate.infra.database.views.today import attention
from nightrate.infra.exports.prices import export_rows
from tests.infra.database.builders import decided, pending, sql
from tests.infra.database.test_ruled_batches import NIGHT, approve_all, run

pytestmark = pytest.mark.slow

FESTIVAL = Selection(("a",), NIGHT, NIGHT)


def terms(engine):
    return export_rows(engine, FESTIVAL)[0][["price", "min_stay", "status"]].to_numpy().tolist()


@pytest.fixture
def own_price(engine):
    run(engine)
    approve_all(engine)
    decisions.override(engine, FESTIVAL, 400, by="ana", force=True)


def test_an_own_price_follows_a_minimum_stay_rule_once_that_is_approved(engine, own_price):
    run(engine, {"min_stay": 2, "auto_approve": 50})
    assert (pending(engine), terms(engine)) == ([100, 400, 100], [[400, 1, "overridden"]])
    why = explain(engine, "a", NIGHT)
    assert (why.override, why.price) == (400, 100)
    ((row,),) = sql(engine, "SELECT recommendation_id FROM recommendations WHERE status = 'pending' AND price = 400")
    assert decisions.decide(engine, [Seen("a", NIGHT, row, was_pending=True)], "approve", by="ana") == 1
    approve_all(engine)
    run(engine, {"min_stay": 2}, wanted=(100.0, 150.0, 100.0))
    assert (pending(engine), terms(engine)) == ([], [[400, 2, "overridden"]])
    decisions.clear(engine, FESTIVAL, by="ana")
    assert terms(engine) == [[100, 1, "approved"]]


def test_a_rejected_minimum_stay_is_not_offered_again(engine, own_price):
    run(engine, {"min_stay": 2})
    decisions.reject(engine, Selection(), by="ana")
    run(engine, {"min_stay": 2}, wanted=(100.0, 150.0, 100.0))
    assert (pending(engine), terms(engine)) == ([], [[400, 1, "overridden"]])


def test_clearing_an_own_price_withdraws_the_offer_that_carries_it(engine, own_price):
    run(engine, {"min_stay": 2})
    decisions.clear(engine, FESTIVAL, by="ana")
    assert pending(engine) == [100, 100]


def test_a_minimum_stay_set_with_the_price_outlives_the_rules_until_a_price_is_set_without_one(engine, own_price):
    decisions.override(engine, FESTIVAL, 250, by="ana", min_stay=5)
    run(engine, {"min_stay": 2})
    approve_all(engine)
    assert terms(engine) == [[250, 5, "overridden"]]
    decisions.override(engine, FESTIVAL, 260, by="ana")
    run(engine, {"min_stay": 3})
    approve_all(engine)
    assert terms(engine) == [[260, 3, "overridden"]]


def test_a_new_minimum_stay_at_an_own_price_is_no_price_decision(engine, own_price):
    def shown():
        return calendar_nights(engine, find_listings(engine), NIGHT, NIGHT, NIGHT).iloc[0]

    run(engine, {"min_stay": 2})
    assert {(item.kind, item.nights) for item in attention(engine).items} == {("stay", 2), ("own_stay", 1)}
    assert shown()[["recommended", "in_force", "stay_only"]].tolist() == [100, 400, True]
    decisions.reject(engine, FESTIVAL, by="ana")
    assert recent_decisions(engine, 1)[["action", "stay_only"]].values.tolist() == [["rejected", 1]]
    decisions.clear(engine, FESTIVAL, by="ana")
    assert decided(engine)["executed_price"].tolist() == [100] * 3
    assert shown().isna()["bound_by"]
