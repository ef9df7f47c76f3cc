"""Telling our prices from the host's and another tool's. A test runs on all three stand-ins unless it names one."""

import shutil
from datetime import UTC, datetime
from itertools import cycle
from pathlib import Path

import pandas as pd
import pytest

from nightrate.expectations.inputs import check_inputs
from nightrate.infra.connections.outbound.push import Mode
from nightrate.infra.database.approval.going_back.revert import revert
from nightrate.infra.system import clock
from nightrate.infra.upkeep.backup import back_up
from nightrate.models.core.findings import held_back
from tests.channel_managers.host import STAND_INS, Host, only
from tests.fixtures.stored_home import unpack

pytestmark = pytest.mark.slow

DAY = 86_400
OLD_HOME = Path(__file__).parents[2] / "fixtures" / "connected-home-0006.tar.xz"


def shared_out(names, *variants):
    """Give each vendor one variant in turn, where a variant does not depend on the vendor."""
    cases = [(system, *variant) for system, variant in zip(STAND_INS, cycle(variants), strict=False)]
    return pytest.mark.parametrize(("vendor", *names), cases, indirect=["vendor"])


def edit(host, unit, *prices):
    for number, price in enumerate(prices, start=1):
        unit.night(host.day(number)).price = price


def statuses(host):
    return {status for _, status in host.in_force()}


def test_our_own_prices_are_never_learned_as_the_hosts(host, loft):
    host.run()
    for price in (170, 186):
        host.approve(loft=[price] * 2)
        host.push()
        assert host.rates(host.run()) == [[100]] * 3
    loft.night(host.day(2)).price = 150
    assert host.rates(host.run()) == [[100], [150], [100]]
    assert host.in_force() == [[186, "approved"], [150, "overridden"]]


@only("hospitable")
def test_a_price_that_outlasts_an_approval_is_listed_again_on_a_later_day(host, loft):
    host.configure(push=False)
    host.run()
    host.approve(loft=[120, 130])
    loft.night(host.day(1)).price = 95
    clock.sleep(DAY)
    rates = host.run()["rates"]
    later = rates[rates["listed_on"].dt.date > host.today].sort_values("stay_date")
    assert list(zip(later["stay_date"].dt.date, later["price"], strict=True))[:2] == [
        (host.day(1), 95),
        (host.day(2), 100),
    ]
    assert host.day(3) not in set(later["stay_date"].dt.date)


@shared_out(("choice", "prices", "status"), ("ours", 140, "approved"), ("theirs", 90, "overridden"))
def test_many_changes_are_a_conflict_until_a_person_chooses(host, vendor, loft, choice, prices, status):
    host.approve(loft=[110] * 10)
    host.push()
    edit(host, loft, *[90] * 10)
    assert host.rates(host.run()) == [[100]] * 3
    assert (host.blockers, host.counts) == (["conflict"], (0, 0, 10))
    host.approve(loft=[140] * 10)
    assert len(host.push().conflicts) == 10
    assert (len(vendor.writes), statuses(host)) == (1, {"approved"})
    assert (host.keep(choice), host.state.unsettled) == (1, ["loft"])
    host.push()
    assert (host.calendar(loft, nights=10), host.in_force()) == ([prices] * 10, [[prices, status]] * 10)
    assert (host.blockers, host.counts) == ([], (10, 0, 0))
    assert host.rates(host.run()) == [[90 if choice == "theirs" else 100]] * 3


@only("hostaway")
def test_one_price_outside_the_bounds_is_a_conflict_for_its_listing_alone(host, vendor, loft):
    barn = vendor.add("barn")
    host.store_properties()
    host.approve(loft=[110, 110], barn=[110])
    host.push()
    edit(host, loft, 999)
    host.approve(loft=[120, 120], barn=[120])
    assert "999 is outside the bounds" in host.push(Mode.DRY_RUN).findings[0].message
    assert host.blockers == []
    host.push()
    assert (host.calendar(loft, nights=2), host.calendar(barn)[0], statuses(host)) == ([999, 110], 120, {"approved"})
    assert [blocker.property_id for blocker in host.state.blockers] == ["loft"]


@only("beds24")
def test_a_price_set_here_after_an_edit_there_wins_and_the_host_is_told(host, loft):
    host.approve(loft=[110])
    host.push()
    edit(host, loft, 150)
    host.override("loft", 1, 130)
    assert [finding.code for finding in host.push().findings] == ["edit_replaced"]
    assert (host.calendar(loft)[0], host.in_force()) == (130, [[130, "overridden"]])
    edit(host, loft, 160)
    host.push()
    assert host.in_force() == [[160, "overridden"]]


@shared_out(["delay"], [600], [0])
def test_a_price_that_the_vendor_rounds_is_live_and_stays_ours(host, vendor, loft, delay):
    vendor.delay, vendor.on_write = delay, lambda unit, day, fields: {"price": float(round(fields["price"]))}
    host.configure(markup=0.15)
    host.run()
    host.approve(loft=[110.2, 87, 123])  # 87 comes to 100.05, and so to what the calendar had
    host.push()
    clock.sleep(delay)
    assert host.rates(host.run()) == [[86.96]] * 3
    assert (host.push().findings, host.calendar(loft, nights=3), host.counts) == ([], [127, 100, 141], (3, 0, 0))
    assert (len(vendor.writes), statuses(host)) == (1, {"approved"})


@only("hospitable")
def test_correcting_swapped_listings_gives_each_its_own_prices(host, vendor, loft):
    barn = vendor.add("barn")
    edit(host, barn, 500, 500, 500)
    bounds = {"min_price": 400, "max_price": 900}
    host.run(loft={"remote_id": vendor.remote_id(barn)}, barn={"remote_id": vendor.remote_id(loft), **bounds})
    host.approve(loft=[110, 120, 130], barn=[600, 610])
    host.push()
    tables = host.run(barn=bounds)
    assert (host.rates(tables), host.rates(tables, "barn")) == ([[100]] * 3, [[500]] * 3)
    assert host.counts == (0, 6, 0)
    assert host.push().findings == []
    assert (host.calendar(loft, nights=3), host.calendar(barn, nights=3)) == ([110, 120, 130], [600, 610, 500])
    assert (host.counts, statuses(host)) == ((5, 0, 0), {"approved"})


@only("hostaway")
def test_prices_left_on_a_wrong_listing_are_named(host, vendor, loft):
    host.approve(loft=[110])
    host.push()
    right = vendor.add("barn")
    host.store_properties(loft={"remote_id": vendor.remote_id(right)}, barn={"remote_id": None})
    assert "Its earlier listing 101 still shows" in next(iter(host.push().notes))


@only("hostaway")
def test_a_renamed_connection_keeps_its_mark_ups_and_lifts_its_blocks(host, vendor, loft):
    host.configure(markup=0.0)
    vendor.book(loft, host.day(-9), 1, 100)
    loft.night(host.day(12)).blocked = True
    host.run(loft={"connection": "main"})
    host.approve(loft=[110])
    host.push()
    host.configure(markup=0.15)
    host.push()
    host.name, loft.night(host.day(12)).blocked = "renamed", False
    host.configure(markup=0.15)
    host.run(loft={"connection": "main"})  # the settings are renamed a run before the properties are
    assert "its connection is not in the settings" in host.findings[0].message
    tables = host.run(loft={"connection": "renamed"})
    assert tables["reservations"][["status", "amount"]].to_numpy().tolist() == [["confirmed", 100]]
    assert (host.rates(tables), host.counts, host.push().changes) == ([[100]] * 3, (1, 0, 0), [])


@only("beds24")
def test_after_a_restore_the_backups_prices_go_out_once_the_home_is_confirmed(host, vendor, loft, tmp_path):
    host.run()
    host.approve(loft=[110] * 9)
    host.push()
    backup = back_up(host.settings, tmp_path / "backup.zip").file
    host.approve(loft=[150] * 10)
    host.push()
    host.restore(backup)
    assert (host.push().changes, host.blockers, host.rates(host.run())) == ([], ["unconfirmed"], [[100]] * 3)
    assert host.confirm()
    assert host.push().findings == []
    assert (host.calendar(loft, nights=10), host.in_force()) == ([110] * 9 + [100], [[110, "approved"]] * 9)


@shared_out(["way"], ["copied"], ["restored"])
def test_a_second_home_sends_nothing_and_adopts_nothing_unasked(host, vendor, loft, tmp_path, way):
    host.run()
    host.approve(loft=[110, 110])
    host.push()
    backup = back_up(host.settings, tmp_path / "backup.zip").file
    if way == "copied":
        shutil.copytree(host.home, tmp_path / "trial" / "home")
    trial = Host(tmp_path / "trial", vendor)
    if way == "restored":
        trial.restore(backup)
        vendor.invited = False  # a backup holds no renewed token, so Beds24 gives a new invite code
    host.approve(loft=[150, 110])
    host.push()

    assert trial.rates(trial.run()) == [[100]] * 3
    trial.approve(loft=[110, 200])
    trial.push()
    assert (len(vendor.writes), way in trial.state.blockers[0].message) == (2, True)
    trial.confirm()
    trial.push()
    assert (len(vendor.writes), trial.blockers, statuses(trial)) == (2, ["conflict"], {"approved"})
    trial.keep("ours")
    trial.push()
    assert trial.calendar(loft, nights=2) == [110, 200]
    trial.engine.dispose()


@only("hospitable")
def test_a_home_that_is_moved_goes_on_pushing(host, vendor, tmp_path):
    host.run()
    host.engine.dispose()
    (tmp_path / "moved").mkdir()
    host.home.rename(tmp_path / "moved" / "home")
    assert Host(tmp_path / "moved", vendor).blockers == []


def test_a_change_of_currency_holds_nothing_back(host, vendor, loft):
    for day in (-40, -30, 9):
        vendor.book(loft, host.day(day), 2, 200)
    host.run()
    host.approve(loft=[110] * 9)
    host.push()
    loft.currency, crowns = "CZK", {"currency": "CZK", "min_price": 1000, "max_price": 9000}
    edit(host, loft, *[2500] * 21)
    vendor.add("barn")  # so that the old stays are read again
    tables = host.run(loft=crowns, barn={"cluster_id": "hill"})
    assert held_back(check_inputs(tables, pd.Timestamp(host.today)).findings) == []
    assert (host.rates(tables), tables["reservations"]["amount"].count()) == ([[2500]] * 3, 0)
    host.approve(loft=[2700] * 9)
    host.push()
    assert (host.calendar(loft)[0], host.counts) == (2700, (9, 0, 0))
    revert(host.engine, by="manager", batch=1)
    host.push()
    assert host.calendar(loft)[0] == 2500


@only("hospitable")
@pytest.mark.parametrize("name", ["main", "renamed"])
def test_a_home_of_schema_0006_carries_over_and_its_original_prices_come_back(vendor, loft, tmp_path, name):
    """It was pushed 110, 120, 130 and then 140, 150, 160 with a mark-up of 15%, and had stored those as the host's."""
    clock.sleep(datetime(2026, 12, 31, 9, tzinfo=UTC).timestamp() - clock.seconds())
    unpack(OLD_HOME, tmp_path)
    host = Host(tmp_path, vendor, horizon=8)
    host.name = name
    host.configure(markup=0.15)
    edit(host, loft, 161, 172.5, 184)
    for number in (1, 2, 3):
        loft.night(host.day(number)).min_stay = 3
    assert (host.counts, host.blockers) == ((3, 0, 0), [])
    assert host.rates(host.run(), nights=4) == [[86.96], [76.09], [86.96], [86.96]]
    assert (host.push().changes, host.findings, statuses(host)) == ([], [], {"approved"})
    revert(host.engine, by="manager", batch=1)
    host.push()
    assert (host.calendar(loft), host.calendar(loft, "min_stay")) == ([100, 87.5, 100, 100], [2] * 4)
    host.engine.dispose()
