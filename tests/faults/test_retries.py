import sqlite3
from unittest.mock import patch

import psycopg
import pytest
import sqlalchemy as sa

from nightrate.infra.database.engine import open_database
from nightrate.infra.settings import load_settings
from nightrate.infra.system.faults import is_transient
from nightrate.models.core.errors import DataError
from tests.faults.children import in_a_child
from tests.faults.writes import watch_writes

STORE = "nightrate.infra.database.inputs.facts.store"


def locked():
    error = sqlite3.OperationalError("database is locked")
    error.sqlite_errorcode = sqlite3.SQLITE_BUSY
    return error


def test_every_commit_may_lose_its_answer(new_night, undisturbed):
    night, lost, due = new_night("postgresql"), [], []

    def note(name):
        if name.startswith("commit") and name not in lost:
            due[:] = [name]

    def commit(dialect, connection, real=sa.engine.default.DefaultDialect.do_commit):
        real(dialect, connection)
        if due and dialect.name == "postgresql":
            lost.append(due.pop())
            raise psycopg.OperationalError("server closed the connection")
        due.clear()

    def work():
        watch_writes(lambda: night.home, note)
        with patch.object(sa.engine.default.DefaultDialect, "do_commit", commit):
            return night.run(prefect=True).exit_code, lost

    exit_code, lost = in_a_child(work)

    assert exit_code == 0
    assert len(lost) >= 6, lost
    assert night.end_state() == undisturbed.after
    (message,) = night.sql("SELECT message FROM runs ORDER BY run_id")["message"][1:]
    assert message.endswith(f": {len(night.pending())} prices to decide.")


@pytest.mark.parametrize(("error", "exit_code"), [(DataError("Bad row."), 3), (KeyError("bug"), 1)])
def test_bad_data_and_bugs_are_not_retried(night, error, exit_code):
    with patch(STORE, side_effect=error) as store:
        assert night.run(prefect=True).exit_code == exit_code
    assert store.call_count == 1


def test_a_fault_that_does_not_pass_is_retried_ever_more_slowly_and_then_explained(night, alerts):
    with patch(STORE, side_effect=locked()) as store:
        result = night.run(prefect=True)

    assert (result.exit_code, store.call_count) == (1, 7)
    waits = [line.split()[-2] for line in result.stderr.splitlines() if "Trying again" in line]
    assert waits == ["0.01", "0.02", "0.04", "0.08", "0.16", "0.32"]
    assert ["stayed locked" in alert["message"] for alert in alerts] == [True]


def test_a_wrong_password_or_database_name_is_not_a_passing_fault(postgres, tmp_path):
    for url in (f"{postgres}/absent", f"{postgres.replace('@', 'x@')}/postgres"):
        with pytest.raises(sa.exc.OperationalError) as refusal:
            open_database(load_settings(tmp_path, database_url=url))
        assert not is_transient(refusal.value)
