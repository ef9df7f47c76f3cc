import io

import pandas as pd
import pytest

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import open_database, writing
from nightrate.infra.database.state.updating import rebuild_state
from nightrate.infra.readers.inbox import merge, read_inbox
from nightrate.infra.settings import load_settings
from tests.desk import Desk
from tests.infra.database.builders import day, ingest, portfolio, publish
from tests.logs import flat, stay


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


@pytest.fixture
def engine(desk):
    engine = open_database(load_settings(desk.home))
    ingest(engine, portfolio("a", "b"))
    publish(engine, {"a": [100.1] * 29, "b": [60, 70, 80, 190]})
    decisions.approve(engine, Selection(), by="ana")
    yield engine
    engine.dispose()


def exported(desk, *words):
    return pd.read_csv(io.StringIO(desk.command("export", *words).stdout)).fillna(0)


def test_prices_outside_todays_bounds_are_written_with_a_warning(desk, engine):
    assert "bounds" not in desk.command("export").stderr
    ingest(engine, portfolio("a", "b", min_price=75, max_price=150))
    publish(engine, {"a": [100.1]}, today=1)
    result = desk.command("export")
    assert "2 prices in force are outside today's bounds. 'b' on 2026-03-02 has 70 EUR, against 75 to" in result.stderr
    assert (result.exit_code, len(result.stdout.splitlines())) == (0, 34)


def test_prices_in_a_former_currency_get_the_warning_too(desk, engine):
    ingest(engine, portfolio("a", "b", currency="GBP"))
    assert "100.1 EUR, against 50 to 200 GBP" in desk.command("export").stderr


@pytest.mark.parametrize(("monthly", "month"), [(0.25, 2102.1), (0, 2522.52)])
def test_a_stays_total_has_its_discount_and_reaches_past_the_last_date(desk, engine, monthly, month):
    (desk.home / "nightrate.toml").write_text(f"weekly_discount = 0.1\nmonthly_discount = {monthly}")
    totals = exported(desk, "--property", "a", "--to", day(2), "--nights", 28, "--nights", 7, "--nights", 6)
    assert totals.filter(like="total").to_dict("list") == {
        "total_6": [600.6] * 3,
        "total_7": [630.63] * 3,
        "total_28": [month, month, 0],
    }


def test_a_stay_has_no_total_across_a_night_without_a_price_or_below_the_minimum(desk, engine):
    decisions.override(engine, Selection(("b",), day(5), day(5)), 90, by="ana")
    with writing(engine) as connection:
        connection.exec_driver_sql("UPDATE recommendations SET min_stay = 3 WHERE price = 70")
        rebuild_state(connection)
    assert exported(desk, "--nights", 2)["total_2"].tolist()[-6:] == [0, 130, 0, 270, 0, 0]
    assert exported(desk, "--nights", 2, "--from", day(50)).empty
    assert desk.command("export", "--nights", 2, "--since", 0).exit_code == 2


def test_a_mark_up_goes_out_with_the_prices_and_comes_off_the_bookings(desk, engine):
    (desk.home / "nightrate.toml").write_text('[exports.portal]\nmarkup = 0.15\nfiles = "*-portal.csv"')
    marked = exported(desk, "--for", "portal", "--property", "b", "--nights", 2)
    assert (marked["price"].tolist(), marked["total_2"][0]) == ([69, 80.5, 92, 218.5], 149.5)
    assert "choose from portal" in desk.command("export", "--for", "protal").stderr
    booked = pd.DataFrame([stay(0, 2, flat="b") | {"reservation_id": "1", "amount": 149.5}])
    desk.write(**{"properties": pd.DataFrame([flat("b")]), "reservations-portal": booked})
    tables = merge(read_inbox(desk.inbox, load_settings(desk.home).read_options).files)
    assert tables["reservations"]["amount"].tolist() == pytest.approx([60 + 70])
