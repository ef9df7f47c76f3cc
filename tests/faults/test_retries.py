import sqlite3
import threading
from unittest.mock import patch

import psycopg
import pytest
import sqlalchemy as sa

from nightrate.infra.database.engine import open_database
from nightrate.infra.faults import is_passing
from nightrate.infra.settings import load_settings
from nightrate.models.errors import DataError
from tests.faults.children import PATIENCE, in_a_child
from tests.faults.writes import watch_writes

STORE = "nightrate.infra.database.facts.store"


def locked():
    error = sqlite3.OperationalError("database is locked")
    error.sqlite_errorcode = sqlite3.SQLITE_BUSY
    return error


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_every_commit_may_lose_its_answer(new_night, undisturbed, database):
    night, lost, pending, ours = new_night(database), [], [], set()

    def note(name):
        if name.startswith("commit") and name not in lost:
            pending[:] = [name]

    def commit(dialect, connection, real=sa.engine.default.DefaultDialect.do_commit):
        real(dialect, connection)
        if pending and dialect in ours:
            lost.append(pending.pop())
            raise locked() if database == "sqlite" else psycopg.OperationalError("server closed the connection")
        pending.clear()

    def work():
        watch_writes(lambda: night.home, note)
        sa.event.listen(sa.Engine, "begin", lambda c: "mlflow" in c.engine.url.database or ours.add(c.dialect))
        with patch.object(sa.engine.default.DefaultDialect, "do_commit", commit):
            return night.run().exit_code, lost

    exit_code, lost = in_a_child(work)

    assert exit_code == 0
    assert len(lost) >= 6, lost
    assert night.end_state() == undisturbed.after
    assert night.sql("SELECT message FROM runs ORDER BY run_id")["message"].tolist()[1:] == [
        "Batch 2: 7 prices to decide."
    ]


@pytest.mark.parametrize(("error", "exit_code"), [(DataError("Bad row."), 3), (KeyError("bug"), 1)])
def test_bad_data_and_bugs_are_not_retried(night, error, exit_code):
    with patch(STORE, side_effect=error) as store:
        assert night.run().exit_code == exit_code
    assert store.call_count == 1


def test_a_fault_that_does_not_pass_is_retried_ever_more_slowly_and_then_explained(night, alerts):
    with patch(STORE, side_effect=locked()) as store:
        result = night.run()

    assert (result.exit_code, store.call_count) == (1, 7)
    waits = [line.split()[-2] for line in result.stderr.splitlines() if "Trying again" in line]
    assert waits == ["0.01", "0.02", "0.04", "0.08", "0.16", "0.32"]
    assert ["stayed locked" in alert["message"] for alert in alerts] == [True]


def test_a_wrong_password_or_database_name_is_not_a_passing_fault(postgres, tmp_path):
    for url in (f"{postgres}/absent", f"{postgres.replace('@', 'x@')}/postgres"):
        with pytest.raises(sa.exc.OperationalError) as refusal:
            open_database(load_settings(tmp_path, database_url=url))
        assert not is_passing(refusal.value)


def test_a_run_outlasts_a_restart_of_postgresql_in_the_middle_of_its_batch(
    new_night, postgres, undisturbed, monkeypatch
):
    night, down, retrying, locks = new_night("postgresql"), threading.Event(), threading.Event(), []
    monkeypatch.setenv("NIGHTRATE_RETRY_SECONDS", "0.5")
    monkeypatch.setattr("nightrate.tasks.step.progress.warning", lambda *_: retrying.set())

    def restart():
        with postgres.stopped():
            down.set()
            retrying.wait(PATIENCE)

    def interrupt(_connection, _cursor, statement, *_):
        if statement.startswith("INSERT INTO batches") and not down.is_set():
            restarting.start()
            down.wait(PATIENCE)
        elif statement.startswith("UPDATE batches"):
            locks.append(len(night.sql("SELECT * FROM pg_locks WHERE locktype = 'advisory'")))

    restarting = threading.Thread(target=restart)
    sa.event.listen(sa.Engine, "after_cursor_execute", interrupt)
    try:
        result = night.run()
    finally:
        sa.event.remove(sa.Engine, "after_cursor_execute", interrupt)
        retried = retrying.is_set()
        retrying.set()
        restarting.join()

    assert (result.exit_code, retried) == (0, True)
    assert locks == [2]  # the transaction's own, and the run's, taken again
    assert night.end_state() == undisturbed.after
    assert night.outcomes() == ["published", "published"]
