"""Prices that stay in force while better ones wait."""

import pytest

from nightrate.infra.alerts.overdue import old_batch, stale_prices
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import open_database
from nightrate.infra.settings import load_settings
from nightrate.infra.upkeep.doctor import storage
from nightrate.tasks.watch import keep_watch
from tests.alert_server import alert_server
from tests.desk import Desk
from tests.infra.database.builders import day, ingest, portfolio, publish


@pytest.fixture
def desk(tmp_path):
    """113 is approved for 60 nights on day 0."""
    desk = Desk(tmp_path)
    desk.settings = load_settings(desk.home)
    desk.engine = open_database(desk.settings)
    ingest(desk.engine, portfolio("a"))
    publish(desk.engine, {"a": [113] * 60})
    decisions.approve(desk.engine, Selection(), by="ana")
    yield desk
    desk.engine.dispose()


def mornings(desk, prices):
    """Publish each day's price for the nights up to the 60th, and return the finding after the last."""
    for today, price in prices.items():
        publish(desk.engine, {"a": [price] * (60 - today)}, today=today)
    return stale_prices(desk.engine, desk.settings)


@pytest.mark.parametrize(
    ("prices", "days"),
    [
        ({21: 67}, 21),  # the runs had stopped too
        ({1: 113, 2: 108, 9: 90, 21: 67}, 20),
        ({1: 67, 7: 67}, None),
        ({1: 67, 8: 67}, 8),
        ({20: 113, 21: 67}, None),  # it was right until yesterday
        ({1: 105, 21: 105}, None),
    ],
)
def test_a_large_change_that_has_waited_over_a_week_is_stale(desk, prices, days):
    found = mornings(desk, prices)
    assert (found and f"up to {days} days, and on 30 open nights" in found.message) == (days and True)


@pytest.mark.slow
def test_stale_prices_are_told_once_fail_the_doctor_and_clear_with_a_decision(prefect, desk):
    assert f"a on {day(21)} stands at 113 EUR, while 67 waits" in mornings(desk, {21: 67}).message
    assert storage.prices(desk.settings).state == "failed"
    assert "while 67 waits" in " ".join(desk.command("status").output.split())
    with alert_server() as channel:
        settings = load_settings(desk.home, alert_urls=[channel.url])
        keep_watch(settings), keep_watch(settings)
        decisions.reject(desk.engine, Selection(), by="ana")
        keep_watch(settings)
    assert [alert["title"].partition(": ")[2] for alert in channel.alerts] == ["prices are stale", "prices decided"]
    assert (storage.prices(desk.settings).state, mornings(desk, {22: 90})) == ("ok", None)


def test_approving_an_old_batch_warns_of_its_age(desk):
    mornings(desk, {1: 90})
    assert (old_batch(desk.engine, day(3)), "is 3 days old" in old_batch(desk.engine, day(4))) == (None, True)
    result = desk.command("approve", "--all")
    assert f"is {(desk.settings.today() - day(1)).days:,} days old" in " ".join(result.stderr.split())
