import hashlib
import json
import random
import sqlite3
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date
from zipfile import ZipFile

import pytest

from nightrate.infra.database import decisions
from nightrate.infra.database.engine import open_database, writing
from nightrate.infra.database.run_lock import RunLock
from nightrate.infra.database.selection import Selection
from nightrate.infra.registry.location import COPY_FILE
from nightrate.infra.settings import load_settings
from nightrate.infra.upkeep import backup as backing_up
from nightrate.infra.upkeep import table_files
from nightrate.infra.upkeep.archive import unpack_archive
from nightrate.infra.upkeep.restore import restore
from nightrate.models.errors import UsageError
from tests.desk import Desk
from tests.fixtures.stored_home import every_file, every_row, name_database, stored_desk, stored_revision
from tests.infra.database.builders import ingest, pending, portfolio, publish, sql
from tests.infra.upkeep.next_release import NEXT
from tests.postgres import emptied_database


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """A backup of the first release's home, at its own schema."""
    folder = tmp_path_factory.mktemp("archive")
    return backing_up.back_up(load_settings(stored_desk(folder).home), folder / "backup.zip").file


@pytest.fixture
def empty(tmp_path):
    return Desk(tmp_path / "empty")


def done(result):
    assert result.exit_code == 0, result.output
    return result


def rewritten(archive, target, members=None, **manifest_changes):
    """The archive with other members, and a manifest that vouches for the new ones only."""
    with ZipFile(archive) as old, ZipFile(target, "w") as new:
        content = {name: old.read(name) for name in old.namelist()}
        manifest = json.loads(content.pop("manifest.json")) | manifest_changes
        for name, data in (members or {}).items():
            manifest["sha256"].setdefault(name, hashlib.sha256(data or b"").hexdigest())
        for name, data in (content | (members or {}) | {"manifest.json": json.dumps(manifest)}).items():
            if data is not None:
                new.writestr(name, data)
    return target


def test_a_backup_brings_back_rows_and_files_but_no_cache(stored, empty, tmp_path, monkeypatch):
    monkeypatch.setattr(table_files, "_CHUNK_ROWS", 500)
    carried = {"spool/2-abc/record.json": b"{}", COPY_FILE: b"copy"}
    for name, content in (carried | {"cache/facts": b"x", "prefect/prefect.db": b"x"}).items():
        (stored.home / name).parent.mkdir(parents=True, exist_ok=True)
        (stored.home / name).write_bytes(content)
    with closing(sqlite3.connect(stored.home / "alerts.db")) as outbox:
        outbox.executescript("CREATE TABLE waiting (alert); INSERT INTO waiting VALUES ('unsent')")
    (empty.home / "cache").mkdir(parents=True)
    (empty.home / "cache" / "stale").touch()
    exported, file = stored.command("export").stdout, tmp_path / "backup.zip"

    assert done(stored.command("backup", file)).stdout.strip() == str(file)
    assert "2 batches and 92 decisions" in done(empty.command("restore", file)).stdout

    assert stat.S_IMODE(file.stat().st_mode) == stat.S_IMODE((empty.home / "accounts.json").stat().st_mode) == 0o600
    before, after = every_file(stored.home), every_file(empty.home)
    same = {name for name in before if not name.startswith(("cache", "prefect", "backups")) and ".db" not in name}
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
    engine.dispose()


def test_an_older_backup_is_upgraded_as_it_is_restored(archive, next_release, stored, empty, database_url):
    if database_url:
        name_database(empty.home, database_url)
    original = every_row(stored.home)
    assert json.loads(ZipFile(archive).read("manifest.json"))["revision"] == "0001"
    done(empty.command("restore", archive))
    assert every_row(empty.home, like=original) == original
    assert stored_revision(empty.home) == NEXT
    assert empty.command("export").stdout == stored.command("export").stdout


def test_later_decisions_are_replaced_only_on_request_and_then_kept(archive, stored_on_either):
    desk = stored_on_either
    earlier = desk.command("export").stdout
    done(desk.command("approve", "--all"))
    (desk.home / COPY_FILE).write_text("of a later champion")
    later = every_row(desk.home)

    refused = desk.command("restore", archive)
    assert refused.exit_code == 2
    assert "--replace" in refused.stderr
    assert every_row(desk.home) == later

    kept = done(desk.command("restore", archive, "--replace")).stdout.split()[-1]
    assert desk.command("export").stdout == earlier
    assert not (desk.home / COPY_FILE).exists()

    done(desk.command("restore", kept, "--replace"))
    assert every_row(desk.home) == later
    assert (desk.home / COPY_FILE).exists()


@pytest.mark.parametrize(("name", "text"), [("nightrate.toml", "horizon = 7"), ("accounts.json", "[]")])
def test_a_homes_own_settings_and_accounts_count_as_data(archive, empty, name, text):
    empty.home.mkdir()
    (empty.home / name).write_text(text)
    assert name in empty.command("restore", archive).stderr
    assert (empty.home / name).read_text() == text
    with ZipFile(done(empty.command("restore", archive, "--replace")).stdout.split()[-1]) as kept:
        assert kept.read(f"home/{name}").decode() == text


def test_a_restore_that_fails_midway_changes_nothing(archive, stored_on_either, monkeypatch):
    desk = stored_on_either
    done(desk.command("approve", "--all"))
    before = every_row(desk.home)

    def fails_at_the_end(connection, folder):
        table_files.replace_tables(connection, folder)
        if "unfinished" not in str(connection.engine.url):
            raise OSError("No space left on device")

    monkeypatch.setattr("nightrate.infra.upkeep.restore.replace_tables", fails_at_the_end)
    assert desk.command("restore", archive, "--replace").exit_code == 1
    assert every_row(desk.home) == before
    done(desk.command("override", "--property", "tile-house", "--from", "2026-07-01", "--price", 200))


def test_a_damaged_database_is_moved_aside_by_a_restore(archive, stored):
    exported = stored.command("export").stdout
    (stored.home / "nightrate.db").write_text("not a database any more" * 100)
    assert "damaged nightrate.db" in stored.command("restore", archive).stderr
    done(stored.command("restore", archive, "--replace"))
    assert stored.command("export").stdout == exported
    [aside] = stored.home.glob("backups/damaged-*/nightrate.db")
    assert aside.read_text().startswith("not a database")


@pytest.mark.parametrize(
    ("members", "manifest", "message"),
    [
        ({"home/nightrate.toml": b"horizon = 1"}, {}, "checksum"),
        ({"database/decision_log.parquet": None}, {}, "differ"),
        ({"home/spool/../../../../outside": b"x"}, {}, "no place"),
        ({"{folder}/outside": b"x"}, {}, "no place"),
        ({"home/run.lock": b"x"}, {}, "no place"),
        ({}, {"revision": "9999"}, "newer Nightrate"),
        ({}, {"format": 2, "rows": "otherwise"}, "newer Nightrate"),
    ],
)
def test_an_archive_that_cannot_be_trusted_is_refused(archive, stored, tmp_path, members, manifest, message):
    members = {name.format(folder=tmp_path): content for name, content in members.items()}
    wrong = rewritten(archive, tmp_path / "wrong.zip", members, **manifest)
    before = every_file(tmp_path)
    result = stored.command("restore", wrong, "--replace")
    assert (result.exit_code, message in result.stderr) == (2, True), result.output
    assert every_file(tmp_path) == before


def test_a_cut_or_flipped_archive_is_refused_or_gives_the_same_files(tmp_path):
    engine = open_database(settings := load_settings(tmp_path / "home"))
    ingest(engine, portfolio("flat"))
    engine.dispose()
    whole = backing_up.back_up(settings).file
    unpack_archive(whole, tmp_path / "whole", backing_up.CARRIED)
    rng, refused = random.Random(0), 0
    for attempt in range(120):
        data = bytearray(whole.read_bytes())
        place = rng.randrange(len(data) - 2000 if attempt % 2 else 0, len(data))  # the directory is at the end
        data[place] ^= 1 << rng.randrange(8)
        (tmp_path / "spoilt.zip").write_bytes(data[:place] if attempt % 10 == 0 else data)
        try:
            unpack_archive(tmp_path / "spoilt.zip", tmp_path / str(attempt), backing_up.CARRIED)
        except UsageError:
            refused += 1
        else:
            assert every_file(tmp_path / str(attempt)) == every_file(tmp_path / "whole")
    assert refused > 60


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
    assert every_file(stored.home) == before


def test_a_users_view_survives_a_restore(engine, settings, archive):
    with writing(engine) as connection:
        connection.exec_driver_sql("CREATE VIEW mine AS SELECT * FROM decision_log")
    restore(settings, archive)
    assert sql(engine, "SELECT count(*) FROM mine") == [(92,)]
