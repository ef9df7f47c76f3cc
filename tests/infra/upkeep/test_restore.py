import hashlib
import json
import random
from zipfile import ZipFile

import pytest

from nightrate.infra.database.engine import REVISION, open_database, writing
from nightrate.infra.registry.location import COPY_FILE
from nightrate.infra.settings import load_settings
from nightrate.infra.upkeep import backup as backing_up
from nightrate.infra.upkeep import table_files
from nightrate.infra.upkeep.backup import unpack_archive
from nightrate.infra.upkeep.restore import restore
from nightrate.models.core.errors import UsageError
from tests.fixtures.stored_home import done, every_file, every_row, name_database, stored_revision
from tests.infra.database.builders import ingest, portfolio, sql
from tests.infra.database.oracle import check_state

pytestmark = pytest.mark.slow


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


def test_an_older_backup_is_upgraded_as_it_is_restored(stored, empty, database_url):
    if database_url:
        name_database(empty.home, database_url)
    original, archive = every_row(stored.home), done(stored.command("backup")).stdout.strip()
    assert json.loads(ZipFile(archive).read("manifest.json"))["revision"] == "0001"
    done(empty.command("restore", archive))
    assert every_row(empty.home, like=original) == original
    assert stored_revision(empty.home) == REVISION
    engine = open_database(load_settings(empty.home))
    assert check_state(engine)
    engine.dispose()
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
    unpack_archive(whole, tmp_path / "whole")
    rng, refused = random.Random(0), 0
    for attempt in range(120):
        data = bytearray(whole.read_bytes())
        place = rng.randrange(len(data) - 2000 if attempt % 2 else 0, len(data))  # the directory is at the end
        data[place] ^= 1 << rng.randrange(8)
        (tmp_path / "spoilt.zip").write_bytes(data[:place] if attempt % 10 == 0 else data)
        try:
            unpack_archive(tmp_path / "spoilt.zip", tmp_path / str(attempt))
        except UsageError:
            refused += 1
        else:
            assert every_file(tmp_path / str(attempt)) == every_file(tmp_path / "whole")
    assert refused > 60


def test_a_users_view_survives_a_restore(engine, settings, archive):
    with writing(engine) as connection:
        connection.exec_driver_sql("CREATE VIEW mine AS SELECT * FROM decision_log")
    restore(settings, archive)
    assert sql(engine, "SELECT count(*) FROM mine") == [(92,)]
