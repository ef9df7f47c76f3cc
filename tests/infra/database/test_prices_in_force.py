"""The view for other systems. `test_state` compares it with the log after random decisions."""

import sqlalchemy as sa

from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import database_as_it_is, open_database, writing
from nightrate.infra.database.revisions import upgrade
from tests.infra.database.builders import day, ingest, portfolio, publish, sql
from tests.infra.database.oracle import check_state

PRICES = "SELECT property_id, price, min_stay, status, decided_by FROM prices_in_force ORDER BY property_id, stay_date"


def test_the_view_holds_decided_prices_of_the_present_portfolio(engine):
    ingest(engine, portfolio("a", "b"))
    publish(engine, {"a": [100, 110, 120], "b": [90]})
    assert sql(engine, PRICES) == []

    decisions.override(engine, Selection(("a",), day(1), day(1)), 150, by="bo", min_stay=3)
    decisions.reject(engine, Selection(("a",), day(2), day(2)), by="bo")
    decisions.approve(engine, Selection(), by="ana")
    own = [("a", 100, None, "approved", "ana"), ("a", 150, 3, "overridden", "bo")]
    assert sql(engine, PRICES) == [*own, ("b", 90, None, "approved", "ana")]

    ingest(engine, portfolio("a"))
    assert sql(engine, PRICES) == own
    check_state(engine)


def test_a_users_own_view_of_that_name_survives_the_upgrade(settings, caplog):
    old = database_as_it_is(settings, create=True)
    with writing(old) as connection:
        upgrade(connection, "0010")
        connection.exec_driver_sql("CREATE VIEW prices_in_force AS SELECT 7 AS mine")
    old.dispose()
    engine = open_database(settings)
    assert sql(engine, "SELECT mine FROM prices_in_force") == [(7,)]
    assert "of your own" in caplog.text
    engine.dispose()


def test_a_users_view_of_the_prices_in_force_outlives_the_upgrade_and_the_old_cache_goes(settings):
    old = database_as_it_is(settings, create=True)
    with writing(old) as connection:
        upgrade(connection, "0011")
        connection.exec_driver_sql("CREATE VIEW mine AS SELECT price FROM prices_in_force")
    old.dispose()
    (settings.home / "cache").mkdir(parents=True)
    (settings.home / "cache" / "in-force").write_bytes(b"an earlier release's")
    engine = open_database(settings)
    ingest(engine, portfolio("a"))
    publish(engine, {"a": [100]})
    decisions.approve(engine, Selection(), by="ana")
    assert sql(engine, "SELECT * FROM mine") == [(100,)]
    assert "current_prices" in sa.inspect(engine).get_view_definition("prices_in_force")
    assert not (settings.home / "cache").exists()
    engine.dispose()
