import sqlite3
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date

import pytest

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import open_database
from nightrate.infra.database.run_lock import RunLock
from nightrate.infra.registry.location import COPY_FILE
from nightrate.infra.settings import load_settings
from nightrate.infra.upkeep import backup as backing_up
from nightrate.infra.upkeep import table_files
from nightrate.infra.upkeep.restore import restore
from nightrate.models.core.errors import UsageError
from tests.desk import Desk
from tests.fixtures.stored_home import done, every_file, every_row, name_database
from tests.infra.database.builders import ingest, pending, portfolio, publish
from tests.infra.database.oracle import check_state
from tests.postgres import emptied_database


def test_a_backup_brings_back_rows_and_files_but_no_cache(stored, empty, tmp_path, monkeypatch):
    monkeypatch.setattr(table_files, "_CHUNK_ROWS", 500)
    carried = {"spool/2-abc/record.json": b"{}", COPY_FILE: b"copy"}
    for name, content in (carried | {"llm-cache/answer": b"x", "prefect/prefect.db": b"x"}).items():
        (stored.home / name).parent.mkdir(parents=True, exist_ok=True)
        (stored.home / name).write_bytes(content)
    with closing(sqlite3.connect(stored.home / "alerts.db")) as outbox:
        outbox.executescript("CREATE TABLE waiting (alert); INSERT INTO waiting VALUES ('unsent')")
    exported, file = stored.command("export").stdout, tmp_path / "backup.zip"

    assert done(stored.command("backup", file)).stdout.strip() == str(file)
    assert "2 batches and 92 decisions" in done(empty.command("restore", file)).stdout

    assert stat.S_IMODE(file.stat().st_mode) == stat.S_IMODE((empty.home / "accounts.json").stat().st_mode) == 0o600
    before, after = every_file(stored.home), every_file(empty.home)
    same = {name for name in before if not name.startswith(("llm-cache", "prefect", "backups")) and ".db" not in name}
    assert {name: after[name] for name in same} == {name: before[name] for name in same}
    assert after.keys() - same == {"nightrate.db", "mlflow.db", "alerts.db"}
    assert every_row(empty.home) == every_row(stored.home)
    assert empty.command("export").stdout == exported
    with closing(sqlite3.connect(empty.home / "alerts.db")) as outbox:
        assert outbox.execute("SELECT * FROM waiting").fetchall() == [("unsent",)]
    with closing(sqlite3.connect(empty.home / "mlflow.db")) as store:
        places = [place for (place,) in store.execute("SELECT storage_location FROM model_versions")]
    assert [place.startswith(empty.home.as_uri()) for place in places] == [True, True]


def test_a_home_moves_to_postgresql_and_back(stored, empty, postgres, tmp_path):
    engine = open_database(load_settings(stored.home))
    for day, reason in enumerate(["", 'a "b", c\n\\.\r\n\\N é', None], start=1):
        night = date(2026, 7, day)
        decisions.override(engine, Selection(("tile-house",), night, night), 0.1 + 200.2, by="m", reason=reason)
    engine.dispose()
    original, url = every_row(stored.home), emptied_database(postgres)
    name_database(empty.home, url)

    done(empty.command("restore", done(stored.command("backup")).stdout.strip()))
    assert not (empty.home / "nightrate.db").exists()
    assert load_settings(empty.home).horizon == 30
    assert every_row(empty.home) == original

    back = Desk(tmp_path / "back")
    result = done(back.command("restore", done(empty.command("backup", tmp_path)).stdout.strip()))
    assert "commented out" in result.stderr
    assert load_settings(back.home).database_url is None
    assert every_row(back.home) == original
    assert back.sql("SELECT * FROM decision_log").equals(stored.sql("SELECT * FROM decision_log"))  # as text, too

    engine = open_database(load_settings(empty.home))  # new rows are numbered after the restored ones
    assert publish(engine, {"tile-house": [150]}, today=150).batch_id == 3
    assert decisions.approve(engine, Selection(), by="manager").nights == 1
    check_state(engine)
    engine.dispose()


def test_a_decision_made_during_a_backup_is_wholly_absent_from_it(engine, settings, empty, monkeypatch):
    ingest(engine, portfolio("flat"))
    publish(engine, {"flat": [100, 110]})
    write_table = table_files._write_table

    def decide_in_between(connection, table, file):
        if table.name == "decision_log":  # which follows recommendations
            assert decisions.approve(engine, Selection(), by="manager").nights == 2
        return write_table(connection, table, file)

    monkeypatch.setattr(table_files, "_write_table", decide_in_between)
    done(empty.command("restore", backing_up.back_up(settings).file))
    assert pending(engine) == []
    assert empty.sql("SELECT status FROM recommendations")["status"].tolist() == ["pending", "pending"]
    assert empty.sql("SELECT * FROM decision_log").empty


def test_a_backup_waits_for_a_run_and_a_restore_refuses(engine, settings, monkeypatch, archive):
    waiting = threading.Event()
    monkeypatch.setattr(backing_up.logger, "warning", lambda _: waiting.set())
    with ThreadPoolExecutor() as pool:
        with RunLock(settings, on_wait=pytest.fail):
            with pytest.raises(UsageError, match="A run is at work"):
                restore(settings, archive, replace=True)
            backup = pool.submit(backing_up.back_up, settings)
            assert waiting.wait(60)
            publish(engine, {"flat": [100]})
        assert backup.result(60).manifest.rows["batches"] == 1


def test_a_failed_backup_leaves_the_last_one_and_no_other_file_is_overwritten(stored, tmp_path, monkeypatch):
    folder = tmp_path / "disk"
    assert "no folder" in stored.command("backup", folder / "backup.zip").stderr
    assert "no folder" in stored.command("backup", f"{folder}/").stderr
    folder.mkdir()
    done(stored.command("backup", folder / "backup.zip"))
    done(stored.command("backup", folder / "backup.zip"))
    (folder / "notes.txt").write_text("mine")
    before = every_file(folder)

    assert "not a backup" in stored.command("backup", folder / "notes.txt").stderr

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full)
    assert stored.command("backup", folder / "backup.zip").exit_code == 1
    assert every_file(folder) == before


def test_a_refused_command_creates_no_home(empty):
    for words in (("backup",), ("prune",), ("restore", "absent.zip"), ("restore", __file__)):
        assert empty.command(*words).exit_code == 2
        assert not empty.home.exists()


@pytest.mark.parametrize("name", backing_up.SQLITE_FILES)
def test_a_damaged_store_is_named_and_not_backed_up(stored, name):
    (stored.home / name).write_text("not a database any more" * 100)
    result = stored.command("backup")
    assert (result.exit_code, f"{name} is damaged" in result.stderr) == (1, True)
    (stored.home / name).unlink()
    assert "92 decisions" in done(stored.command("backup")).stderr


def test_a_dead_database_is_named_without_its_password(archive, stored, closed_port):
    name_database(stored.home, f"postgresql://me:hunter2@127.0.0.1:{closed_port}/prices")
    before = every_file(stored.home)
    for words in (("backup",), ("prune",), ("restore", archive, "--replace")):
        result = stored.command(*words)
        assert (result.exit_code, "The database cannot be used" in result.stderr) == (1, True), result.output
        assert "hunter2" not in stored.command(*words, "--verbose").output
    assert every_file(stored.home) == before | {"run.lock": b""}
