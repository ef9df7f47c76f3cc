from unittest.mock import patch

import pytest

from nightrate.infra.database import batches
from nightrate.tasks.step import progress
from tests.faults.children import FORK, PATIENCE, Child
from tests.faults.nights import Night


def pausing_before_it_publishes(night, go):
    def work(tell):
        def publish(*arguments, real=batches.publish, **keywords):
            tell("paused")
            go.acquire(timeout=PATIENCE)
            return real(*arguments, **keywords)

        with patch.object(batches, "publish", publish):
            return night.run().exit_code

    return Child(work)


def telling_its_warnings(night):
    def work(tell):
        with patch.object(progress, "warning", lambda message, *_: tell(message) if "Waiting" in message else None):
            return night.run().exit_code

    return Child(work)


@pytest.mark.parametrize(("database", "homes"), [("sqlite", 1), ("postgresql", 1), ("postgresql", 2)])
def test_the_second_run_waits_and_a_decision_made_meanwhile_is_kept(new_night, undisturbed, tmp_path, database, homes):
    night, go = new_night(database), FORK.Semaphore(0)
    other = night if homes == 1 else Night(tmp_path, night.database_url).follow(night)

    with pausing_before_it_publishes(night, go) as first:
        assert first.heard() == "paused"
        with telling_its_warnings(other) as second:
            assert "Another run" in second.heard()
            assert (
                night.command("override", "--property", "flat-1", "--from", "2025-06-03", "--price", 265).exit_code == 0
            )
            go.release()
            assert (first.heard(), second.heard()) == (0, 0)

    assert night.outcomes() == ["published", "published", "unchanged"]
    assert night.registry().items() <= undisturbed.after.items()
    assert other.exported().set_index(["property_id", "stay_date"])["price"]["flat-1", "2025-06-03"] == 265


def test_the_lock_dies_with_its_holder(new_night, undisturbed):
    night = new_night("postgresql")

    with pausing_before_it_publishes(night, FORK.Semaphore(0)) as first:
        assert first.heard() == "paused"
        with telling_its_warnings(night) as second:
            assert "Another run" in second.heard()
            first.process.kill()
            while (news := second.heard()) != 0:  # the server may free its lock a moment after the file's
                assert "Another run" in news

    assert night.outcomes() == ["published", "interrupted", "published"]
    assert night.end_state() == undisturbed.after
