import pytest

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.going_back.undo import undo
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.views.cover import approved_in, recent_cover
from nightrate.infra.exports.prices import export_rows
from tests.infra.database.builders import in_force, pending
from tests.infra.database.test_ruled_batches import NIGHT, approve_all, run
from tests.logs import day

pytestmark = pytest.mark.slow

LADDER = {"min_stay": 3}, {"within_days": 1, "min_stay": 2}


def cover(until=0, **more):
    return {"auto_approve": 20, "away_until": day(until).date(), **more}


@pytest.fixture(autouse=True)
def approved_prices(engine):
    run(engine, LADDER[0])
    approve_all(engine)


def test_a_cover_approves_waiting_prices_and_the_rules_minimum_stays_on_its_days_only(engine):
    wanted = 110.0, 130.0, 90.0
    assert run(engine, *LADDER, cover(until=-1), cover(until=9, away_from=day(1).date()), wanted=wanted) == 0
    assert run(engine, *LADDER, cover(), {"auto_approve": 5}, wanted=wanted) == 2
    assert export_rows(engine, Selection())[0][["price", "min_stay"]].values.tolist() == [[110, 2], [100, 3], [90, 3]]
    (summary,) = approved_in(engine, recent_cover(engine)).itertuples(index=False)
    assert summary[2:] == pytest.approx((2, 100, 100, 0.9, 1.1, 1))


def test_a_covers_moves_do_not_add_up_past_its_limit_until_a_person_decides(engine):
    for price in (115.0, 130.0):
        run(engine, LADDER[0], cover(), wanted=(price, 100.0, 100.0))
    assert (in_force(engine)[0], pending(engine)) == (115, [130])
    approve_all(engine)
    assert run(engine, LADDER[0], cover(), wanted=(150.0, 100.0, 100.0)) == 1


def test_a_cover_leaves_what_was_undone_and_a_minimum_stay_that_no_rule_set(engine):
    assert run(engine, LADDER[0], cover(), wanted=(115.0, 100.0, 100.0)) == 1
    undo(engine, by="ana")
    assert run(engine, LADDER[0], cover(), wanted=(115.1, 100.0, 100.0)) == 0
    assert run(engine, cover(), cost_per_stay=150.0) == 0
    assert run(engine, cover(until=1)) == 3


def test_a_cover_changes_the_minimum_stay_but_not_the_price_of_an_own_night(engine):
    decisions.override(engine, Selection(("a",), NIGHT, NIGHT), 400, by="ana", force=True)
    run(engine, *LADDER, cover())
    terms = export_rows(engine, Selection())[0].iloc[1]
    assert terms[["price", "min_stay", "status"]].tolist() == [400, 2, "overridden"]
    assert [len(parts) for parts in recent_cover(engine).decisions] == [2]
