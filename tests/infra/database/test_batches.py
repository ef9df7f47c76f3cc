import pytest
import sqlalchemy as sa

from nightrate.infra.database.approval import batches
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import writing
from nightrate.infra.database.runs import days_leapt
from tests.infra.database.builders import day, in_force, ingest, pending, portfolio, publish, race, sql

pytestmark = pytest.mark.slow

ALL = Selection()


@pytest.fixture(autouse=True)
def flats(engine):
    ingest(engine, portfolio("a", "b"))


def test_a_later_batch_holds_only_new_nights_and_those_that_moved(engine):
    assert publish(engine, {"a": [100, 100, 100, 100]}) == (1, 4, 0, False)
    assert publish(engine, {"a": [102.9, 103, 97, 100]}, today=1) == (2, 3, 3, False)
    assert pending(engine) == [100, 103, 97, 100]


def test_a_repeat_publishes_nothing_but_a_return_to_earlier_settings_does(engine):
    publish(engine, {"a": [100]}, key="x")
    assert publish(engine, {"a": [100]}, key="x") == (1, 0, 0, True)
    publish(engine, {"a": [120]}, key="y")
    assert publish(engine, {"a": [100]}, key="x") == (3, 1, 1, False)
    publish(engine, {"a": [100]}, key="z", today=1)
    assert batches.already_published(engine, "y", day(0)) == 2
    assert batches.already_published(engine, "new", day(0)) is None


@pytest.mark.parametrize("right_day", [0, 1])
def test_the_right_date_takes_back_a_run_with_next_years(engine, right_day):
    publish(engine, {"a": [100, 110]})
    assert days_leapt(engine, day(365)) == 365
    publish(engine, {"a": [150, 160]}, today=365)
    assert publish(engine, {"a": [100, 110]}, today=right_day) == (3, 2, 2, False)
    assert pending(engine) == [100, 110]
    assert publish(engine, {"a": [100, 110]}, today=right_day).repeated


def test_a_batch_with_no_rows_is_recorded_and_can_be_registered_later(engine):
    publish(engine, {"a": [100]})
    batches.record_registration(engine, publish(engine, {"a": [101]}).batch_id, "run", 7)
    assert sql(engine, "SELECT rows, mlflow_run_id, model_version FROM batches WHERE batch_id = 2") == [(0, "run", "7")]


def test_small_moves_add_up_against_the_approved_price(engine):
    publish(engine, {"a": [100]}, listed=90)
    decisions.approve(engine, ALL, by="ana")
    assert [publish(engine, {"a": [price]}, listed=90).offered for price in (102, 104)] == [0, 1]
    assert sql(engine, "SELECT current_price FROM recommendations ORDER BY batch_id") == [(90,), (100,)]


def test_a_price_that_returns_to_the_one_in_force_needs_no_decision(engine):
    publish(engine, {"a": [100, 100]})
    decisions.approve(engine, ALL, by="ana")
    publish(engine, {"a": [133, 133]})
    assert publish(engine, {"a": [101, 120]}) == (3, 1, 2, False)
    assert (pending(engine), in_force(engine)) == ([120], [100, 100])


def test_a_rejected_price_is_not_offered_again_until_it_has_moved(engine):
    publish(engine, {"a": [120]})
    decisions.reject(engine, ALL, by="ana")
    assert [publish(engine, {"a": [price]}).offered for price in (121, 140)] == [0, 1]
    decisions.approve(engine, ALL, by="ana")
    assert publish(engine, {"a": [120]}).offered == 1


@pytest.mark.parametrize("approved", [False, True])
@pytest.mark.parametrize("change", [{"high": 99}, {"currency": "GBP"}])
def test_a_price_that_no_longer_fits_the_property_is_offered_again_once(engine, approved, change):
    publish(engine, {"a": [100]})
    if approved:
        decisions.approve(engine, ALL, by="ana")
    assert [publish(engine, {"a": [99]}, key=key, **change).offered for key in "xy"] == [1, 0]
    assert pending(engine) == [99]


def test_an_override_outlives_runs_and_approvals_until_it_is_cleared(engine):
    publish(engine, {"a": [100]})
    decisions.override(engine, Selection(("a",), day(0), day(0)), 300, by="ana", force=True)
    assert publish(engine, {"a": [150]}).offered == 0
    decisions.approve(engine, ALL, by="ana")
    assert in_force(engine) == [300]
    decisions.clear(engine, ALL, by="ana")
    assert publish(engine, {"a": [151]}).offered == 1


def test_pending_rows_stay_for_a_held_back_property_and_lapse_for_one_that_left(engine):
    publish(engine, {"a": [100], "b": [70]})
    publish(engine, {"a": [100]})
    assert pending(engine) == [100, 70]
    ingest(engine, portfolio("a"))
    publish(engine, {"a": [101]})
    assert pending(engine) == [100]


def test_a_batch_that_fails_at_its_last_row_changes_nothing(engine):
    publish(engine, {"a": [100, 100]})
    with pytest.raises(sa.exc.IntegrityError):
        publish(engine, {"a": [150, float("nan")]})
    assert (pending(engine), sql(engine, "SELECT count(*) FROM batches")) == ([100, 100], [(1,)])


def test_the_database_itself_refuses_a_second_pending_row(engine):
    publish(engine, {"a": [100]})
    publish(engine, {"a": [150]})
    with pytest.raises(sa.exc.IntegrityError), writing(engine) as connection:
        connection.exec_driver_sql("UPDATE recommendations SET status = 'pending'")


def test_two_runs_at_once_publish_one_batch(engine):
    results = race(*[lambda: publish(engine, {"a": [100] * 50})] * 2)
    assert sorted(results) == [(1, 0, 0, True), (1, 50, 0, False)]
