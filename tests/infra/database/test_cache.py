"""Whatever happens to the database or to the cache, a run sees what it would see without a cache."""

import random
import shutil
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
import sqlalchemy as sa

from nightrate.infra.cache import Cache
from nightrate.infra.database.approval import decided_by_chunk
from nightrate.infra.database.approval.decided_by_chunk import DecidedByChunk
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.going_back.revert import revert
from nightrate.infra.database.approval.going_back.undo import undo
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.inputs import facts
from nightrate.infra.database.schema import FACTS, decision_log, properties, recommendations
from nightrate.infra.database.stamps import stamp_of
from nightrate.infra.database.views.history import gate
from nightrate.infra.upkeep.table_files import replace_tables, stored_tables, write_tables
from nightrate.models.core.tables import DECISIONS, TABLES
from nightrate.models.history.listed_rates import DECISION_COLUMNS
from nightrate.models.pricing import chunks
from tests.infra.database.builders import day, in_force, inbox_file, ingest, pending, portfolio, publish, sql
from tests.infra.database.test_facts import amounts, bookings, stay, stored

pytestmark = pytest.mark.slow

FLATS = portfolio("a")


def export(name, by_id):
    return bookings(name, *(stay(key, amount) for key, amount in by_id.items()))


def uncached(engine):
    return engine.execution_options(cache_folder=None)


def statements(engine, action):
    seen = []
    sa.event.listen(engine, "before_cursor_execute", listener := lambda *event: seen.append(event[2]))
    action()
    sa.event.remove(engine, "before_cursor_execute", listener)
    return "\n".join(seen)


def test_a_full_export_writes_only_its_changes_and_reads_no_stored_row(engine):
    ingest(engine, FLATS, export("r.csv", dict(zip("12345", [1, 2, 3, 4, 5], strict=True))))
    again = export("r.csv", {"0": 9, "1": 1, "2": 2, "3": 3, "4": 8})
    assert "reservations.amount" not in statements(engine, lambda: ingest(engine, FLATS, again))
    query = "SELECT reservation_id, source_row, sha256 FROM reservations JOIN sources USING (source_id) ORDER BY 1"
    rows = [(key, row, digest == again.sha256) for key, row, digest in sql(engine, query)]
    assert rows == [("0", 2, True), ("1", 2, True), ("2", 3, True), ("3", 4, True), ("4", 6, True), ("5", 6, False)]


def test_files_that_come_change_and_go_on_two_machines_follow_their_order(engine, tmp_path):
    chance = random.Random(2)
    machines = [engine, engine, engine.execution_options(cache_folder=tmp_path / "elsewhere")]
    files = {name: dict.fromkeys("123456", 1) for name in ("1.csv", "2.csv")}
    known, truth, serial = {}, {}, 0
    for _ in range(14):
        changed = files[chance.choice(list(files))]
        changed[chance.choice("1234567")] = chance.randint(1, 3)
        changed.pop(chance.choice("1234567"), None)
        inbox, overtaken = {name: rows for name, rows in files.items() if chance.random() < 0.7}, False
        for name, rows in inbox.items():
            if overtaken := overtaken or known.get(name, [None])[0] != list(rows.items()):
                known[name] = list(rows.items()), (serial := serial + 1)
            for key, amount in rows.items():
                truth[key] = max(truth.get(key, (0,)), (known[name][1], amount, name))
        seen = ingest(chance.choice(machines), FLATS, *map(export, inbox, inbox.values()))["reservations"]
        assert seen.set_index("reservation_id")[["amount", "source_file"]].T.to_dict("list") == {
            key: [amount, name] for key, (_, amount, name) in truth.items()
        }
        assert stored(engine) == {key: amount for key, (_, amount, _) in truth.items()}
    with_cache, without = (facts.stage(one, [FLATS]).tables["reservations"] for one in (engine, uncached(engine)))
    pd.testing.assert_frame_equal(with_cache, without, check_exact=True)


def test_a_change_by_plain_sql_is_seen_even_between_staging_and_storing(engine):
    def by_hand(statement):
        with engine.begin() as connection:
            connection.exec_driver_sql(statement)

    ingest(engine, FLATS, export("r.csv", {"1": 1, "2": 2, "3": 3}))
    by_hand("UPDATE reservations SET amount = 7 WHERE reservation_id = '1'")
    staged = facts.stage(engine, [FLATS, export("new.csv", {"4": 4})])
    by_hand("DELETE FROM reservations WHERE reservation_id = '2'")
    facts.store(engine, staged, {})
    assert amounts(ingest(engine, FLATS)) == {"1": 7, "3": 3, "4": 4}

    publish(engine, {"a": [100]})
    by_hand("UPDATE recommendations SET price = 150")
    assert publish(engine, {"a": [101]}).offered == 1


def test_a_chunks_decisions_are_its_share_of_the_whole_after_every_kind_of_decision(engine):
    listed = ingest(engine, portfolio("a", "b"))["properties"]
    first_night, by_chunk = Selection(("a",), day(2), day(2)), DecidedByChunk(engine, listed)
    acts = [
        lambda: decisions.approve(engine, Selection(), by="ana"),
        lambda: decisions.reject(engine, Selection(), by="ana"),
        lambda: decisions.override(engine, first_night, 77, by="ana"),
        lambda: decisions.approve(engine, Selection(), by="ana"),
        lambda: revert(engine, by="ana", before=datetime.now(UTC) - timedelta(days=1)),
        lambda: decisions.clear(engine, first_night, by="ana"),
        lambda: undo(engine, by="ana"),
    ]
    for number, act in enumerate(acts):
        publish(engine, dict.fromkeys("ab", [100 + 10 * number] * 3), today=min(number, 2))
        act()
        if number % 2:
            by_chunk.catch_up()
        assert_its_share(engine, by_chunk, ["a"])


def assert_its_share(engine, by_chunk, ids):
    whole = decisions.decided(uncached(engine)).query("property_id in @ids")[DECISION_COLUMNS]
    parts = whole, by_chunk(ids).astype(whole.dtypes)
    pd.testing.assert_frame_equal(*(rows.sort_values(list(DECISIONS.key), ignore_index=True) for rows in parts))


@pytest.mark.parametrize("shared", [0, 1000])
def test_any_choice_of_properties_is_served_and_a_newcomer_renews_one_shard(engine, settings, monkeypatch, shared):
    monkeypatch.setattr(chunks, "CHUNK_PROPERTIES", 2)
    monkeypatch.setattr(decided_by_chunk, "_MOST_SHARED_ENTRIES", shared)
    listed = ingest(engine, portfolio(*"abcdefghi"))["properties"].assign(cluster_id=list("ssttuvwxs"))
    publish(engine, {name: [100 + number] * 3 for number, name in enumerate("abcdefghi")})
    decisions.approve(engine, Selection(), by="ana")

    def shards(properties):
        (by_chunk := DecidedByChunk(engine, properties)).catch_up()
        assert "recommendations.anchor" not in statements(engine, lambda: by_chunk(list("ach")))
        assert_its_share(engine, by_chunk, list("ach"))
        return {file.name for file in (settings.home / "cache").glob("decided-*")}

    before, after = shards(listed[:8]), shards(listed)
    assert len(before) == len(after) > 2
    assert len(after - before) == 1


def test_what_other_code_left_in_the_cache_is_dropped(engine, settings):
    ingest(engine, FLATS, export("r.csv", {"1": 1}))
    folder = settings.home / "cache"
    (folder / "file-0123").write_bytes(b"another digest\nits stamp\n")
    Cache(folder).drop_outdated()
    assert [file.name for file in folder.iterdir()] == ["stored-reservations"]


def test_every_cached_table_has_its_triggers(engine):
    """SQLite drops them when a migration rebuilds a table."""
    filled = {"text": "a", "date": "2026-03-01"}
    inputs = [table for table in FACTS.values() if table is not properties]
    rows = {t.name: [{c.name: filled.get(c.kind, 1) for c in TABLES[t.name].columns}] for t in inputs}
    ingest(engine, FLATS, *(inbox_file(name, name, records) for name, records in rows.items()))
    publish(engine, {"a": [100]})
    decisions.approve(engine, Selection(), by="ana")
    changes = [(table, table.update().values(price=1)) for table in (decision_log, recommendations)]
    with writing(engine) as connection:
        for table in inputs:
            row = connection.execute(table.select()).one()._asdict()
            edits = (table.update().values(source_row=9), table.delete(), table.insert().values(row))
            changes += [(table, edit) for edit in edits]
        for table, change in changes:
            before = stamp_of(connection, table)
            assert stamp_of(connection, table) == before
            connection.execute(change)
            assert stamp_of(connection, table) != before, change


def test_a_restored_database_that_gives_the_same_ids_out_again_is_not_mistaken(engine, tmp_path):
    ingest(engine, FLATS, export("r.csv", {"1": 1}))
    publish(engine, {"a": [100]})
    with reading(engine) as connection:
        write_tables(connection, stored_tables(connection), tmp_path / "backup")
    ingest(engine, FLATS, export("r.csv", {"1": 2}))
    decisions.approve(engine, Selection(), by="ana")
    publish(engine, {"a": [120]})
    assert gate(engine).by_lead["approved"].sum() == 1

    with writing(engine) as connection:
        replace_tables(connection, tmp_path / "backup")
    decisions.reject(uncached(engine), Selection(), by="ana")
    publish(uncached(engine), {"a": [150]})
    assert (amounts(ingest(engine, FLATS)), in_force(engine)) == ({"1": 1}, [])
    assert gate(engine.execution_options()).by_lead["approved"].sum() == 0
    publish(engine, {"a": [120]})
    assert pending(engine) == [120]


def test_a_write_that_fails_at_its_commit_leaves_no_trace_in_the_cache(engine):
    def fail(_connection):
        raise OSError("No space left on device")

    ingest(engine, FLATS, export("r.csv", {"1": 1}))
    publish(engine, {"a": [100]})
    sa.event.listen(engine, "commit", fail)
    for write in (lambda: ingest(engine, FLATS, export("r.csv", {"1": 2})), lambda: publish(engine, {"a": [120]})):
        with pytest.raises(OSError, match="space"):
            write()
    sa.event.remove(engine, "commit", fail)
    engine.dispose()
    assert amounts(ingest(engine, FLATS)) == {"1": 1}
    assert publish(engine, {"a": [120]}).offered == 1


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_a_damaged_missing_or_unwritable_cache_changes_nothing(engine, settings):
    ingest(engine, FLATS, export("r.csv", {"1": 123.456}))
    file = settings.home / "cache" / "stored-reservations"
    whole = file.read_bytes()
    for damaged in (whole[:-9], whole.replace(b"amount", b"Amount"), b"\xff"):
        file.write_bytes(damaged)
        assert amounts(ingest(engine, FLATS)) == {"1": 123.456}
    shutil.rmtree(file.parent)
    file.parent.touch()
    assert amounts(ingest(engine, FLATS, export("r.csv", {"2": 2}))) == {"1": 123.456, "2": 2}
