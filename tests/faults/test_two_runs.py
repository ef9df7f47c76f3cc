"""The first run is a process that stands still in its batch's transaction, just before the commit."""

from contextlib import ExitStack
from unittest.mock import patch

import pytest
import sqlalchemy as sa

from nightrate.tasks.runtime.step import progress
from tests.faults.children import FORK, PATIENCE, Child
from tests.faults.nights import RULES, Night
from tests.faults.writes import watch_writes
from tests.postgres import pooled


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


def override(night, day, price):
    """Of the flat whose prices a rule approves, which must not undo it."""
    return night.command("override", "--property", "flat-0", "--from", day, "--price", price).exit_code


def pausing_in_its_batch(night, go, **how):
    def work(tell):
        def pause(write):
            if write.startswith("commit") and "INSERT INTO batches" in write:
                tell("paused")
                go.acquire(timeout=PATIENCE)

        watch_writes(lambda: night.home, pause)
        return night.run(**how).exit_code

    return Child(work)


def telling_that_it_waits(night):
    def work(tell):
        with patch.object(progress, "warning", lambda message, *_: "Another run" in message and tell("waiting")):
            return night.run().exit_code

    return Child(work)


def overriding(night, day, price):
    def work(tell):
        def asking(_connection, _cursor, statement, *_):
            if "BEGIN IMMEDIATE" in statement or "pg_advisory_xact_lock" in statement:
                tell("asking for the write lock")

        sa.event.listen(sa.Engine, "before_cursor_execute", asking)
        return override(night, day, price)

    return Child(work)


@pytest.mark.parametrize(("database", "homes"), [("sqlite", 1), ("postgresql", 2)])
def test_the_second_run_waits_and_decisions_made_meanwhile_are_kept(
    new_night, undisturbed, tmp_path, database, homes, cleanup
):
    night, go = new_night(database), FORK.Semaphore(0)
    if night.database_url:  # whatever holds behind a pooler holds without one
        night.database_url = cleanup.enter_context(pooled(night.database_url))
        night.configure(RULES)
    other = night if homes == 1 else Night(tmp_path, night.database_url).follow(night)

    def after_pricing(step):
        if step == "publish":
            assert override(night, "2025-06-02", 255) == 0

    with pausing_in_its_batch(night, go, at_step=after_pricing) as first:
        assert first.heard() == "paused"
        with telling_that_it_waits(other) as second, overriding(night, "2025-06-03", 265) as person:
            assert (second.heard(), person.heard()) == ("waiting", "asking for the write lock")
            assert night.sql("SELECT * FROM recommendations WHERE batch_id > 1").empty
            go.release()
            assert (first.result(), second.result(), person.result()) == (0, 0, 0)

    assert night.outcomes() == ["published", "published", "unchanged"]
    assert night.registry().items() <= undisturbed.after.items()
    in_force = other.exported().set_index(["property_id", "stay_date"])["price"]["flat-0"]
    assert in_force[["2025-06-02", "2025-06-03"]].tolist() == [255, 265]
    decisions = night.tables()["decision_log"]
    assert all(decision in decisions for decision in undisturbed.before["decision_log"])


def test_a_waiting_run_takes_over_from_one_that_is_killed(night, undisturbed):
    with pausing_in_its_batch(night, FORK.Semaphore(0), prefect=True) as first:
        assert first.heard() == "paused"
        with telling_that_it_waits(night) as second:
            assert second.heard() == "waiting"
            first.process.kill()
            assert second.result() == 0

    assert night.outcomes() == ["published", "interrupted", "published"]
    assert night.end_state() == undisturbed.after
