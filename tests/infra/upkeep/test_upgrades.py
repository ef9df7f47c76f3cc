import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import REVISION, open_database, writing
from nightrate.infra.database.revisions import NewerDatabase
from nightrate.infra.settings import load_settings
from nightrate.review.app import create_app
from tests.fixtures.stored_home import every_row, stored_revision
from tests.infra.database.builders import sql
from tests.postgres import emptied_database

OPENING = """
import os, signal, sys
import alembic.command, sqlalchemy as sa
from nightrate.infra.database.engine import open_database
from nightrate.infra.settings import load_settings

@sa.event.listens_for(sa.Engine, "after_cursor_execute")
def die(connection, cursor, statement, *_):
    if statement.startswith(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)

print("ready", flush=True)
sys.stdin.read()
open_database(load_settings(sys.argv[1]))
"""


def opening(home, dies_after="never"):
    """A process that opens the home once its input is closed."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = subprocess.Popen([sys.executable, "-c", OPENING, home, dies_after], text=True, **pipes)
    assert process.stdout.readline() == "ready\n"
    return process


def test_a_migration_first_copies_sqlite_with_what_its_log_holds(stored, tmp_path, caplog):
    with closing(sqlite3.connect(stored.home / "nightrate.db", isolation_level=None)) as page:
        page.execute("UPDATE decision_log SET reason = 'only in the log'")
        before = every_row(stored.home)
        open_database(load_settings(stored.home)).dispose()
    open_database(load_settings(stored.home)).dispose()

    [backup] = (stored.home / "backups").iterdir()
    assert str(backup) in caplog.text
    backup.rename(tmp_path / "nightrate.db")
    assert (stored_revision(tmp_path), every_row(tmp_path)) == ("0001", before)


def test_without_a_backup_there_is_no_migration(stored):
    (stored.home / "backups").write_text("in the way")
    result = stored.command("export")
    assert result.exit_code == 1
    assert "not upgraded, because its backup could not be written" in result.stderr
    assert stored_revision(stored.home) == "0001"


def test_a_killed_migration_changes_nothing_and_two_at_once_migrate_once(stored_on_either, caplog):
    home, before = stored_on_either.home, every_row(stored_on_either.home)
    killed = opening(home, dies_after="UPDATE nightrate_version")
    killed.communicate(timeout=120)
    assert killed.returncode == -signal.SIGKILL
    assert (stored_revision(home), every_row(home)) == ("0001", before)

    other = opening(home)
    other.stdin.close()
    open_database(load_settings(home)).dispose()
    assert other.wait(120) == 0
    assert (stored_revision(home), every_row(home, like=before)) == (REVISION, before)
    copies = (other.stderr.read() + caplog.text).count("A copy of it is in")
    assert copies == (home / "nightrate.db").exists()


def test_every_command_leaves_a_newer_database_untouched(prefect, stored, tmp_path):
    assert stored.command("backup", tmp_path / "old.zip").exit_code == 0
    file = stored.home / "nightrate.db"
    with closing(sqlite3.connect(file, isolation_level=None)) as newer:
        newer.executescript("UPDATE nightrate_version SET version_num = '9999'; PRAGMA journal_mode = DELETE")
    before = file.read_bytes()
    night = ("--property", "tile-house", "--from", "2026-06-19")
    for words in (
        ("run", stored.inbox),
        ("anchors", stored.inbox),
        ("demo",),
        ("status",),
        ("review", "--port", 0),
        ("explain", "tile-house", "2026-06-19"),
        ("approve", "--all"),
        ("reject", "--all"),
        ("override", *night, "--price", 200),
        ("revert",),
        ("export",),
        ("trial",),
        ("doctor",),
        ("backup",),
        ("restore", tmp_path / "old.zip", "--replace"),
        ("prune",),
    ):
        result = stored.command(*words)
        assert result.exit_code in (1, 2), words
        assert "newer Nightrate" in result.output, (words, result.output)
        assert file.read_bytes() == before, words


def test_an_open_page_refuses_a_database_that_a_newer_version_has_migrated(engine, settings):
    page = TestClient(create_app(settings, engine, "the-token"), base_url="http://127.0.0.1")
    assert page.get("/?token=the-token").status_code == 200
    with writing(engine) as connection:
        connection.exec_driver_sql("UPDATE nightrate_version SET version_num = '9999'")
    assert "newer Nightrate" in page.get("/history").text
    with pytest.raises(NewerDatabase):
        decisions.approve(engine, Selection(), by="manager")


def test_a_postgresql_connection_is_replaced_after_a_freeze_or_a_restart(postgres, tmp_path):
    engine = open_database(load_settings(tmp_path, database_url=f"{emptied_database(postgres)}?connect_timeout=3"))
    [(first,)] = sql(engine, "SELECT pg_backend_pid()")
    assert sql(engine, "SELECT pg_backend_pid()") == [(first,)]
    os.kill(first, signal.SIGSTOP)
    try:
        assert sql(engine, "SELECT pg_backend_pid()") != [(first,)]
    finally:
        os.kill(first, signal.SIGCONT)
    with postgres.stopped():
        pass
    assert sql(engine, "SELECT * FROM nightrate_version") == [(REVISION,)]
    engine.dispose()


def test_waiting_for_postgresqls_write_lock_ends(postgres, tmp_path, monkeypatch):
    engine = open_database(load_settings(tmp_path, database_url=emptied_database(postgres)))
    monkeypatch.setattr("nightrate.infra.database.engine._WRITE_LOCK_SECONDS", 0.2)
    with writing(engine), pytest.raises(sa.exc.OperationalError, match="lock timeout"), writing(engine):
        pass
    engine.dispose()
