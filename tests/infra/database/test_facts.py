import random

import pandas as pd
import pytest

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.inputs import facts
from nightrate.models.core.tables import PROVENANCE, TABLES
from tests.infra.database.builders import day, inbox_file, ingest, portfolio, publish, sql

pytestmark = pytest.mark.slow

FLATS = portfolio("a", "b")


def stay(reservation_id, amount, **changes):
    dates = {"booked_on": day(-9), "check_in": day(0), "check_out": day(2)}
    return {"reservation_id": reservation_id, "property_id": "a", "amount": amount, **dates, **changes}


def bookings(name, *stays):
    return inbox_file(name, "reservations", list(stays))


def amounts(tables):
    return tables["reservations"].set_index("reservation_id")["amount"].to_dict()


def stored(engine):
    return dict(sql(engine, "SELECT reservation_id, amount FROM reservations"))


def test_staging_writes_nothing(engine):
    staged = facts.stage(engine, [FLATS, bookings("r.csv", stay("1", 100))])
    assert amounts(staged.tables) == {"1": 100}
    assert {name: list(rows) for name, rows in staged.tables.items()} == {
        name: [*table.names, *PROVENANCE] for name, table in TABLES.items()
    }
    assert sql(engine, "SELECT * FROM sources") == sql(engine, "SELECT * FROM reservations") == []


def test_rows_come_back_from_the_database_as_they_went_in(engine):
    long_review = random.Random(0).randbytes(8000).hex() + " it's 100% ótimo"
    files = [
        bookings("r.csv", stay("007", 0.1 + 0.2, status="confirmed"), stay("7", None, cancelled_on=day(-1))),
        inbox_file("reviews.csv", "reviews", [{"property_id": "a", "date": day(0), "text": long_review}]),
    ]
    first, again = ingest(engine, FLATS, *files), ingest(engine, FLATS)
    for name in TABLES:
        pd.testing.assert_frame_equal(first[name], again[name], check_exact=True)
    assert sql(engine, "SELECT count(*) FROM reservations WHERE check_in = '2026-03-01'") == [(2,)]


def test_reading_a_file_twice_changes_nothing_even_after_a_newer_file_is_removed(engine):
    old, new = bookings("1.csv", stay("1", 100), stay("2", 80)), bookings("2.csv", stay("1", 120))
    ingest(engine, FLATS, old, new)
    assert facts.stage(engine, [FLATS, old, new]).changes["reservations"].unstored.empty
    assert amounts(ingest(engine, FLATS, old)) == stored(engine) == {"1": 120, "2": 80}
    assert sql(engine, "SELECT count(*) FROM sources") == [(3,)]


def test_a_changed_early_file_does_not_overtake_a_later_one(engine):
    later = bookings("2.csv", stay("1", 120))
    ingest(engine, FLATS, bookings("1.csv", stay("1", 100)), later)
    tables = ingest(engine, FLATS, bookings("1.csv", stay("1", 100), stay("2", 80)), later)
    assert amounts(tables) == stored(engine) == {"1": 120, "2": 80}


def test_a_file_that_changes_back_wins_again_and_an_omitted_reservation_stays(engine):
    original = bookings("r.csv", stay("1", 100))
    for file in (original, bookings("r.csv", stay("1", 120), stay("2", 80)), original):
        tables = ingest(engine, FLATS, file)
    assert amounts(tables) == stored(engine) == {"1": 100, "2": 80}


def test_a_file_read_with_other_settings_replaces_its_own_rows(engine):
    file = bookings("r.csv", stay("1", 1.2))
    ingest(engine, FLATS, file)
    file.rows["amount"] = 1200.0
    assert amounts(ingest(engine, FLATS, file)) == stored(engine) == {"1": 1200}


def test_a_file_read_with_another_date_order_leaves_no_rows_of_the_first_reading(engine):
    rate = {"property_id": "a", "listed_on": day(0), "stay_date": "2026-04-05", "price": 100}
    file = inbox_file("rates.csv", "rates", [rate])
    ingest(engine, FLATS, file)
    file.rows.loc[0, "stay_date"] = pd.Timestamp("2026-05-04")
    for files in ([file], []):
        assert ingest(engine, FLATS, *files)["rates"]["stay_date"].tolist() == [pd.Timestamp("2026-05-04")]


def test_market_snapshots_accumulate(engine):
    for observed in (0, 1):
        snapshot = {"cluster_id": "town", "observed_on": day(observed), "stay_date": day(9), "occupancy": observed / 2}
        tables = ingest(engine, FLATS, inbox_file("market.csv", "market", [snapshot]))
    assert tables["market"]["occupancy"].tolist() == [0, 0.5]


def test_bad_rows_are_shown_but_not_stored_until_they_pass(engine):
    file = bookings("r.csv", stay("1", 1), stay("2", 2), stay(None, 3), stay(None, 3), stay("4", None, unreadable="x"))
    assert len(ingest(engine, FLATS, file, rejected={"reservations": pd.Index([1])})["reservations"]) == 5
    assert stored(engine) == {"1": 1}
    ingest(engine, FLATS, file)
    assert stored(engine) == {"1": 1, "2": 2}


def test_a_property_that_leaves_is_hidden_and_comes_back_with_its_history(engine):
    ingest(engine, FLATS, bookings("r.csv", stay("1", 100), stay("2", 80, property_id="b")))
    publish(engine, {"b": [100]})
    decisions.approve(engine, Selection(), by="ana")
    tables = ingest(engine, portfolio("a"))
    assert (tables["properties"]["property_id"].tolist(), amounts(tables)) == (["a"], {"1": 100})
    assert tables["decisions"].empty
    assert sql(engine, "SELECT property_id FROM properties WHERE NOT active") == [("b",)]
    tables = ingest(engine, FLATS)
    assert (amounts(tables), len(tables["decisions"])) == ({"1": 100, "2": 80}, 1)


def test_two_runs_that_staged_at_once_both_store(engine):
    staged = [facts.stage(engine, [FLATS, bookings(f"{n}.csv", stay(n, 100))]) for n in "12"]
    for one in staged:
        facts.store(engine, one, {})
    assert ingest(engine, FLATS)["reservations"]["source_file"].tolist() == ["1.csv", "2.csv"]


def test_a_store_that_fails_half_way_leaves_nothing(engine):
    staged = facts.stage(engine, [FLATS, bookings("r.csv", stay("1", 100))])
    staged.tables["reservations"]["no_such_column"] = 1
    with pytest.raises(KeyError):
        facts.store(engine, staged, {})
    assert sql(engine, "SELECT * FROM sources") == sql(engine, "SELECT * FROM properties") == []


def export(name, by_id):
    return bookings(name, *(stay(key, amount) for key, amount in by_id.items()))


def test_a_full_export_writes_only_its_changes(engine):
    ingest(engine, FLATS, export("r.csv", dict(zip("12345", [1, 2, 3, 4, 5], strict=True))))
    again = export("r.csv", {"0": 9, "1": 1, "2": 2, "3": 3, "4": 8})
    ingest(engine, FLATS, again)
    query = "SELECT reservation_id, source_row, sha256 FROM reservations JOIN sources USING (source_id) ORDER BY 1"
    rows = [(key, row, digest == again.sha256) for key, row, digest in sql(engine, query)]
    assert rows == [("0", 2, True), ("1", 2, True), ("2", 3, True), ("3", 4, True), ("4", 6, True), ("5", 6, False)]


def test_files_that_come_change_and_go_follow_their_order(engine):
    chance = random.Random(2)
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
        seen = ingest(engine, FLATS, *map(export, inbox, inbox.values()))["reservations"]
        assert seen.set_index("reservation_id")[["amount", "source_file"]].T.to_dict("list") == {
            key: [amount, name] for key, (_, amount, name) in truth.items()
        }
        query = "SELECT reservation_id, serial - 1, amount, name FROM reservations JOIN sources USING (source_id)"
        assert {key: tuple(rest) for key, *rest in sql(engine, query)} == truth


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
