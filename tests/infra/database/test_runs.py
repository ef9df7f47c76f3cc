import pandas as pd

from nightrate.infra.database.runs import finish_run, start_run
from nightrate.infra.database.views.overview import overview
from nightrate.models.core.findings import Effect, Finding
from tests.infra.database.builders import day, sql


def run(engine, outcome, findings=(), set_aside=None):
    finish_run(
        engine, start_run(engine, day(0)), outcome=outcome, message="", findings=[*findings], set_aside=set_aside
    )


def test_flagged_rows_keep_their_reason_without_piling_up(engine):
    fault = {"table": "reservations", "code": "no_nights", "effect": Effect.SET_ASIDE, "reason": "No nights."}
    alike = pd.DataFrame({**fault, "property_id": None, "source_row": [2, 3], "record": '{"amount": 1}'})
    for name in ("monday.csv", "tuesday.csv"):
        run(engine, "published", set_aside=alike.assign(source_file=name))
    query = "SELECT source_file, effect, reason, first_run_id, last_run_id FROM flagged_rows"
    assert sql(engine, query) == [("tuesday.csv", "set_aside", "No nights.", 1, 2)] * 2


def test_a_property_stays_held_back_until_a_run_gets_through_without_the_finding(engine):
    run(engine, "published", [Finding("bounds", Effect.HELD_BACK, "Inverted.", "properties", "a", 1)])
    run(engine, "refused")
    start_run(engine, day(1))
    state = overview(engine)
    assert state.held_back == [{"property_id": "a", "code": "bounds", "message": "Inverted."}]
    assert [one["outcome"] for one in state.runs] == [None, "refused", "published"]
    run(engine, "published")
    assert overview(engine).held_back == []
