"""A new user's first day with each channel manager, through the command line."""

import copy
import time

import pandas as pd
import pytest
import tomlkit
from filelock import FileLock

from nightrate.infra.connections import push_process
from nightrate.infra.settings import load_settings
from nightrate.infra.system import clock
from tests.alert_server import alert_server
from tests.channel_managers.host import STAND_INS
from tests.channel_managers.stand_in import GUEST, SECRET, serving, skipping_waits
from tests.desk import Desk
from tests.registry_store import mlflows_migrations_run_once, without_plots  # noqa: F401

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_plots")]


@pytest.fixture(params=STAND_INS)
def vendor(request):
    with skipping_waits(), serving(STAND_INS[request.param]()) as stand_in:
        today = clock.now().date()
        for unit in (stand_in.add("Loft"), stand_in.add("Barn, by the mill")):
            for number in range(-90, 10, 6):
                stand_in.book(unit, today + pd.Timedelta(days=number), 3, 390)
            unit.night(today + pd.Timedelta(days=12)).blocked = True
        yield stand_in


def configure(desk, vendor, push=True, **settings):
    desk.home.mkdir(exist_ok=True)
    main = {**vendor.settings(), "push": push}
    (desk.home / "nightrate.toml").write_text(tomlkit.dumps({**settings, "horizon": 14, "connections": {"main": main}}))
    (desk.home / "nightrate.toml").chmod(0o600)


def succeeds(desk, *words):
    result = desk.command(*words)
    assert result.exit_code == 0, result.output
    assert SECRET not in result.output
    return result.output


def test_a_token_init_run_approve_and_push_leave_exactly_the_approved_prices(prefect, vendor, tmp_path):
    desk = Desk(tmp_path)
    configure(desk, vendor)
    if vendor.system != "hostaway":  # there, the run drafts the properties
        assert "2 listings, 34 reservations" in succeeds(desk, "init", desk.inbox)
    succeeds(desk, "run", desk.inbox)
    drafted = pd.read_csv(desk.inbox / "properties.csv")
    assert drafted[["base_price", "country", "connection"]].to_numpy().tolist() == [[130, "PT", "main"]] * 2
    assert desk.pending()["current_price"].eq(100).all()
    succeeds(desk, "approve", "--all")
    assert "Loft  20" in succeeds(desk, "push", "--dry-run", "--property", "Loft")
    assert vendor.writes == []

    expected = {unit.name: copy.deepcopy(unit) for unit in vendor.units}
    for row in desk.exported().itertuples():
        expected[row.property_id].night(pd.Timestamp(row.stay_date).date()).price = row.price
    assert "28 nights live, 0 waiting, 0 failed" in succeeds(desk, "push")
    assert all(night == expected[unit.name].night(day) for unit in vendor.units for day, night in unit.nights.items())
    for file in (path for path in desk.home.rglob("*") if path.is_file()):
        assert GUEST.encode() not in file.read_bytes()
        assert SECRET.encode() not in file.read_bytes() or file.stat().st_mode & 0o077 == 0
    if vendor.system == "hospitable":
        the_next_days(desk, vendor)


def the_next_days(desk, vendor):
    """A hand-made price, an undo, a failure with its alert, and a push that a decision starts."""
    loft, night = vendor.units[0], clock.now().date() + pd.Timedelta(days=11)
    succeeds(desk, "undo", "--yes")
    succeeds(desk, "push")
    assert {night.price for night in loft.nights.values()} == {100}
    succeeds(desk, "approve", "--all")
    succeeds(desk, "push")
    with alert_server() as channel:
        configure(desk, vendor, alert_urls=[channel.url])
        loft.night(night).price = 177
        succeeds(desk, "run", desk.inbox)
        assert desk.exported().query("status == 'overridden'")["price"].tolist() == [177]
        assert "was changed in Hospitable" in channel.alerts[-1]["message"]

        succeeds(desk, "override", "--property", "Loft", "--from", night, "--price", 155)
        vendor.fault = lambda request: request.method == "PUT" and vendor.refusal(request, "Rates are locked")
        result = desk.command("push")
        assert (result.exit_code, "Rates are locked" in result.stderr) == (1, True)
        assert "Rates are locked" in channel.alerts[-1]["message"]

    vendor.fault = lambda request: None
    configure(desk, vendor)
    assert push_process.start_push(load_settings(desk.home))
    for _ in range(1200):
        if "0 waiting, 0 failed" in (desk.home / push_process.LOG_FILE).read_text():
            break
        time.sleep(0.1)
    assert loft.night(night).price == 155, (desk.home / push_process.LOG_FILE).read_text()


@pytest.mark.parametrize("vendor", ["beds24"], indirect=True)
def test_init_shows_how_to_connect_the_rows_that_a_host_has(vendor, tmp_path):
    desk = Desk(tmp_path)
    configure(desk, vendor, push=False)
    mine = "property_id,name,cluster_id,rooms,currency,min_price,max_price\np1,Loft,town,1,EUR,50,300\n"
    (desk.inbox / "properties.csv").write_text(mine)
    shown = succeeds(desk, "init", desk.inbox)
    assert "p1: main, 101" in shown
    assert 'max_price,connection,remote_id\n"Barn, by the mill","Barn, by the mill",town,1,EUR,70,260,main,102' in shown
    assert (desk.inbox / "properties.csv").read_text() == mine
    assert "no connection has push = true" in succeeds(desk, "push")


@pytest.mark.parametrize("vendor", ["hospitable"], indirect=True)
def test_init_with_a_wrong_token_says_so_and_drafts_nothing(vendor, tmp_path):
    desk = Desk(tmp_path)
    configure(desk, vendor)
    file = desk.home / "nightrate.toml"
    file.write_text(file.read_text().replace(SECRET, "mistyped"))
    result = desk.command("init", desk.inbox)
    assert (result.exit_code, "Check that the token" in result.stderr, [*desk.inbox.iterdir()]) == (3, True, [])


def test_many_decisions_share_the_push_that_is_queued(tmp_path, monkeypatch):
    started = []
    monkeypatch.setattr(push_process, "_spawn", started.append)
    settings = load_settings(tmp_path, connections={"main": {"system": "beds24", "token": "x", "push": True}})
    with push_process.next_in_line(tmp_path) as first, push_process.next_in_line(tmp_path) as second:
        assert (first, second, push_process.start_push(settings), started) == (True, False, True, [])
    assert "run nightrate push" in push_process.follow_decision(settings)
    with FileLock(tmp_path / "push.lock"):
        assert (push_process.start_push(settings), started) == (True, [tmp_path])
    assert not push_process.start_push(load_settings(tmp_path))
