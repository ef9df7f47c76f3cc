from datetime import UTC, datetime

import pandas as pd
import pytest

from nightrate.infra.database.engine import open_database
from nightrate.infra.database.run_lock import RunLock
from nightrate.infra.database.runs import finish_run, left_waiting, mark_interrupted, record_unstarted, start_run
from nightrate.infra.database.views.overview import overview
from nightrate.infra.settings import load_settings
from nightrate.models.core.findings import Effect, Finding
from tests.infra.database.builders import day, publish, sql
from tests.postgres import emptied_database, pooled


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


def test_a_run_that_broke_off_after_its_commit_is_known_to_have_published(engine):
    start_run(engine, day(0))
    start_run(engine, day(0))
    publish(engine, {"a": [100]}, key="first")
    failing = start_run(engine, day(1))
    assert mark_interrupted(engine, before=failing) == [1, 2]
    publish(engine, {"a": [120]}, today=1, key="second")
    finish_run(engine, failing, outcome="failed", message="A bug.", findings=[])
    assert sql(engine, "SELECT batch_id, message FROM runs ORDER BY run_id") == [
        (None, "It was stopped before it could record its end."),
        (1, "It published batch 1, but was stopped before it could record its end."),
        (2, "A bug."),
    ]


def test_a_run_that_never_started_is_recorded_as_failed_and_one_that_did_is_not_recorded_twice(engine):
    asked_at = datetime.now(UTC)
    for _ in range(2):
        record_unstarted(engine, day(0), asked_at, "Prefect's server is away.")
    assert sql(engine, "SELECT outcome, message FROM runs") == [("failed", "Prefect's server is away.")]


def test_the_morning_counts_only_the_nights_still_to_come(engine):
    publish(engine, {"a": [100, 100, 100], "b": [90]})
    assert [left_waiting(engine, day(number)) for number in (0, 1, 3)] == [(4, 2), (2, 1), (0, 0)]


def test_behind_a_pooler_a_second_run_waits_and_repeated_statements_do_not_collide(postgres, tmp_path):
    def refuse():
        raise TimeoutError

    with pooled(emptied_database(postgres)) as url:
        one, other = (load_settings(tmp_path / home, database_url=url) for home in ("one", "other"))
        with RunLock(one, refuse), pytest.raises(TimeoutError):
            RunLock(other, refuse).__enter__()
        for settings in (one, other):
            with RunLock(settings, lambda: None):
                engine = open_database(settings)
                for _ in range(7):  # the driver would prepare a statement at its sixth use
                    start_run(engine, day(0))
                assert len(overview(engine).runs) == 5
                engine.dispose()
