"""A real PostgreSQL server crashes under a run."""

import threading
from contextlib import ExitStack

import sqlalchemy as sa

from nightrate.tasks import champion
from tests.faults.children import PATIENCE


def test_a_run_outlasts_a_restart_in_the_middle_of_its_batch(new_night, postgres, undisturbed, monkeypatch):
    night, down, retrying, locks = new_night("postgresql"), threading.Event(), threading.Event(), []
    monkeypatch.setenv("NIGHTRATE_RETRY_SECONDS", "0.5")
    monkeypatch.setattr("nightrate.tasks.runtime.step.progress.warning", lambda *_: retrying.set())

    def restart():
        with postgres.stopped():
            down.set()
            retrying.wait(PATIENCE)

    def interrupt(_connection, _cursor, statement, *_):
        if statement.startswith("INSERT INTO batches") and not down.is_set():
            restarting.start()
            down.wait(PATIENCE)
        elif statement.startswith("UPDATE batches SET mlflow"):
            locks.append(len(night.sql("SELECT * FROM pg_locks WHERE locktype = 'advisory'")))

    restarting = threading.Thread(target=restart)
    sa.event.listen(sa.Engine, "after_cursor_execute", interrupt)
    try:
        result = night.run(prefect=True)
    finally:
        sa.event.remove(sa.Engine, "after_cursor_execute", interrupt)
        retried = retrying.is_set()
        retrying.set()
        if restarting.ident:
            restarting.join()

    assert (result.exit_code, retried) == (0, True), result.stderr
    assert locks == [2]  # the transaction's own, and the run's, taken again
    assert night.end_state() == undisturbed.after
    assert night.outcomes() == ["published", "published"]


def test_a_server_that_stays_down_is_alerted_and_the_next_run_finishes(new_night, postgres, undisturbed, alerts):
    night = new_night("postgresql")

    def run_with_a_crash_before(fatal):
        with ExitStack() as outage:
            return night.run(at_step=lambda step: step == fatal and outage.enter_context(postgres.stopped()))

    before_the_batch = run_with_a_crash_before("publish")
    assert (before_the_batch.exit_code, "out of reach" in before_the_batch.stderr) == (1, True)
    assert night.tables()["recommendations"] == undisturbed.before["recommendations"]

    after_the_batch = run_with_a_crash_before("auto_approve")
    assert after_the_batch.exit_code == 0, after_the_batch.stderr

    assert "out of reach" in alerts[0]["message"]
    assert "is published, but its approval by rule or its registration waits" in alerts[1]["message"]
    assert sa.make_url(postgres).password not in before_the_batch.output + after_the_batch.output + str(alerts)
    assert night.run().exit_code == 0
    assert night.end_state() == undisturbed.after


def test_looking_up_the_champion_waits_for_the_database_as_long_as_any_step(
    new_night, postgres, undisturbed, monkeypatch
):
    night, outage, waits = new_night("postgresql"), ExitStack(), []
    monkeypatch.setenv("NIGHTRATE_RETRY_SECONDS", "0.05")

    def back_after_three_tries(*said):
        waits.append(said)
        if len(waits) == 3:
            outage.close()

    def look_up(*arguments):
        outage.enter_context(postgres.stopped())
        return original(*arguments)

    original = champion.look_up_champion
    monkeypatch.setattr(champion, "look_up_champion", look_up)
    monkeypatch.setattr("nightrate.tasks.runtime.step.progress.warning", back_after_three_tries)
    with outage:
        result = night.run(prefect=True)
    assert (result.exit_code, len(waits)) == (0, 3), result.stderr
    assert night.end_state() == undisturbed.after
