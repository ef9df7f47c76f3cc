"""What goes out to a channel manager. A test runs against all three stand-ins unless it names one."""

import copy
from datetime import date

import pytest
import sqlalchemy as sa

from nightrate.infra.connections.outbound import clearing, push, sending
from nightrate.infra.connections.outbound.ledger import changed_elsewhere
from nightrate.infra.connections.outbound.push import Mode
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.going_back.revert import revert
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.schema import decision_log
from nightrate.infra.database.state.updating import deciding
from nightrate.infra.system import clock
from nightrate.infra.upkeep.doctor import storage
from tests.channel_managers.host import only
from tests.channel_managers.stand_in import Answer
from tests.infra.database.builders import race

pytestmark = pytest.mark.slow


def is_write(request):
    return request.method != "GET" and "calendar" in request.path


class Killed(BaseException):
    pass


def test_only_decided_prices_that_differ_are_sent_and_nothing_else_changes(host, vendor, loft):
    loft.night(host.day(3)).blocked = True
    host.approve(loft=[110.5, 100, 130])
    host.offer({"loft": [200]}, first=4)
    assert host.counts == (0, 3, 0)
    planned = host.push(Mode.DRY_RUN).changes
    assert [(one.was.price, one.change.price, one.change.min_stay) for one in planned] == [
        (100, 110.5, None),
        (100, 130, None),
    ]
    assert (vendor.writes, host.counts) == ([], (0, 3, 0))

    expected = copy.deepcopy(loft)
    expected.night(host.day(1)).price, expected.night(host.day(3)).price = 110.5, 130
    assert host.push().changes == planned
    assert all(night == expected.night(day) for day, night in loft.nights.items())
    assert (host.counts, host.state.unsettled) == ((3, 0, 0), [])
    assert (host.push().changes, len(vendor.writes)) == ([], 1)


def test_a_year_is_cut_to_the_vendors_size_and_pace(host, vendor, loft):
    barn = vendor.add("barn")
    host.store_properties()
    year = [101 + night % 50 for night in range(365)]
    host.approve(loft=year, barn=year)
    host.push()
    assert host.calendar(loft, nights=365) == host.calendar(barn, nights=365) == year
    assert (host.counts, vendor.limited) == ((730, 0, 0), 0)


def test_a_late_write_is_waited_for_and_a_lost_one_fails(host, vendor, loft):
    vendor.delay = 10
    vendor.on_write = lambda unit, day, fields: None if day == host.day(2) else fields
    host.approve(loft=[110, 120])
    host.push()
    assert host.counts == (1, 1, 0)
    host.push(), host.push()
    (failure,) = host.state.failures
    assert (failure.first, failure.lasting, "does not show it" in failure.reason) == (host.day(2), True, True)


def test_a_refused_write_fails_with_the_vendors_reason_and_others_go_on(host, vendor, loft):
    barn = vendor.add("barn")
    host.store_properties()
    host.approve(loft=[110], barn=[120])
    vendor.fault = lambda request: is_write(request) and not vendor.writes and vendor.refusal(request, "Too <low>")
    host.push()
    assert (host.counts, host.calendar(loft)[0]) == ((1, 0, 1), 110)
    assert "Too <low>" in host.state.failures[0].message
    host.push()
    assert (host.counts, host.calendar(barn)[0]) == ((2, 0, 0), 120)


@only("beds24")
def test_an_outage_is_a_lasting_failure_only_the_second_time(host, vendor):
    host.approve(loft=[110])
    vendor.fault = lambda request: Answer(502)
    assert [host.push() and host.state.failures[0].lasting for _ in range(2)] == [False, True]


def test_a_price_changed_in_the_channel_manager_becomes_the_hosts_own(host, loft):
    host.pull()
    host.approve(loft=[110, 120, 130])
    loft.night(host.day(1)).price = 95  # before our first write
    host.push()
    loft.night(host.day(2)).price = 199.99  # after it, and under a newer decision
    host.approve(loft=[110, 150, 160])
    assert "would be kept" in host.push(Mode.DRY_RUN).findings[0].message
    (finding,) = host.push().findings
    assert f"{host.day(2)} was changed in" in finding.message
    assert host.calendar(loft) == [95, 199.99, 160, 100]
    assert host.in_force() == [[95, "overridden"], [199.99, "overridden"], [160, "approved"]]
    assert (host.push().findings, host.counts) == ([], (3, 0, 0))


def test_revert_restores_the_calendars_own_price_and_minimum_stay(host, loft):
    loft.night(host.day(2)).price = 87.5
    host.approve(loft=[110, 120], min_stay=4)
    host.push()
    host.approve(loft=[140, 150], min_stay=5)
    host.push()
    assert host.calendar(loft, "min_stay") == [5, 5, 2, 2]
    revert(host.engine, by="manager", batch=1)
    assert host.counts == (0, 2, 0)
    host.push()
    assert (host.calendar(loft), host.calendar(loft, "min_stay")) == ([100, 87.5, 100, 100], [2] * 4)
    loft.night(host.day(1)).price = 77
    assert (host.push().findings, host.calendar(loft)[0], host.counts) == ([], 77, (0, 0, 0))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"currency": "GBP"}, "its currency is GBP"), ({"max_price": 105}, "outside the bounds, 50 to 105 EUR")],
)
def test_a_wrong_currency_or_a_price_out_of_bounds_is_refused_unsent(host, vendor, changes, reason):
    host.approve(loft=[110])
    host.store_properties(loft=changes)
    host.push()
    assert (vendor.writes, host.counts) == ([], (0, 0, 1))
    assert reason in host.state.failures[0].reason


@only("beds24")
def test_a_listing_that_is_mapped_twice_is_refused_unsent(host, vendor, loft):
    vendor.add("barn")
    host.store_properties(barn={"remote_id": vendor.remote_id(loft)})
    host.approve(loft=[110], barn=[120])
    assert "same remote_id" in next(iter(host.push(only=["loft"]).obstacles))
    assert vendor.writes == []


@only("hospitable")
@pytest.mark.parametrize(("module", "point"), [(push, "send"), (sending, "_needs_another_look")])
@pytest.mark.parametrize("newer", [[], [150]])
def test_a_push_that_is_killed_loses_nothing(host, loft, monkeypatch, module, point, newer):
    def die(*_):
        raise Killed

    host.approve(loft=[110])
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(module, point, die)
        host.push()
    assert host.counts == (0, 1, 0)
    if newer:
        host.approve(loft=newer)
    assert (host.push().findings, host.calendar(loft)[0], host.counts) == ([], (newer or [110])[0], (1, 0, 0))


@only("hostaway")
def test_two_pushes_at_once_never_send_an_older_price_after_a_newer(host, vendor, loft):
    sent = []
    vendor.on_write = lambda unit, day, fields: sent.append(fields["price"]) or fields
    host.approve(loft=[110])
    race(host.push, lambda: (host.approve(loft=[150]), host.push()))
    assert sent in ([110, 150], [150])
    assert host.counts == (1, 0, 0)


@only("hospitable")
def test_an_old_write_that_lands_last_is_corrected_and_not_taken_for_the_hosts(host, vendor, loft):
    host.approve(loft=[110])
    vendor.delay = 600
    host.push()
    revert(host.engine, by="manager")
    vendor.delay = 0
    host.push()
    clock.sleep(600)
    assert (host.calendar(loft)[0], host.state.unsettled) == (110, ["loft"])
    assert (host.push().findings, host.calendar(loft)[0], host.state.unsettled) == ([], 100, [])


@only("hostaway")
def test_a_default_minimum_stay_is_never_sent_and_a_rules_one_is(host, vendor, loft):
    vendor.book(loft, host.day(1), 1, 100), vendor.book(loft, host.day(3), 1, 100)
    host.configure(rules=[{"gap_nights": 1, "min_stay": 1}])
    host.approve(loft=[100] * 4)
    host.push()
    assert host.calendar(loft, "min_stay") == [2, 1, 2, 2]
    assert vendor.writes[0].body == [{"startDate": str(host.day(2)), "endDate": str(host.day(2)), "minimumStay": 1}]
    loft.night(host.day(2)).min_stay = 3
    assert host.push().changes == []


@only("hospitable")
def test_a_field_or_a_neighbour_that_a_write_harms_is_put_back(host, vendor, loft):
    def careless(unit, day, fields):
        if "min_stay" not in fields:
            unit.night(host.day(2)).price = fields["price"]
        return {"min_stay": 1, **fields}

    vendor.on_write = careless
    host.approve(loft=[110])
    (finding,) = host.push().findings
    assert (finding.code, "put back" in finding.message) == ("push_side_effect", True)
    assert (host.calendar(loft), host.calendar(loft, "min_stay")) == ([110, 100, 100, 100], [2] * 4)


def test_a_write_that_opens_a_night_stops_the_account_until_a_person_resumes(host, vendor, loft):
    vendor.add("barn").night(host.day(1)).blocked = True
    host.store_properties()
    vendor.on_write = lambda unit, day, fields: {"blocked": False, **fields}
    host.approve(loft=[110], barn=[120])
    assert "availability changed" in host.push().findings[0].message
    host.approve(loft=[130], barn=[140])
    host.push()
    assert (len(vendor.writes), host.calendar(loft)[0], host.blockers) == (1, 100, ["stop"])
    assert "availability changed" in storage.push(host.settings).detail
    assert clearing.resume(host.engine, host.settings, ["main"]) == 1
    host.push()
    assert (host.calendar(loft)[0], host.blockers, host.counts) == (130, [], (2, 0, 0))


def test_an_override_in_the_year_9999_fails_alone_and_can_be_cleared(host, loft):
    host.configure(rules=[{"min_stay": 2}])
    host.approve(loft=[110])
    with deciding(host.engine) as database:  # as an earlier version let it in
        entry = database.execute(sa.select(decision_log)).one()._asdict()
        far = {"decision_id": 2, "recommendation_id": None, "stay_date": date.max, "action": "overridden"}
        database.execute(decision_log.insert().values(entry | far))
    host.run()
    host.push()
    assert (host.calendar(loft)[0], host.counts, host.state.failures[0].first) == (110, (1, 0, 1), date.max)
    assert decisions.clear(host.engine, Selection(("loft",), date.max, date.max), by="manager") == 1
    assert (host.push().obstacles, host.counts) == ({}, (1, 0, 0))


@only("hostaway")
def test_only_the_listings_that_are_live_are_written(host, vendor, loft):
    barn = vendor.add("barn")
    host.store_properties()
    host.configure(push_only=[barn.number])
    host.approve(loft=[110], barn=[120])
    assert len(host.push(Mode.DRY_RUN).changes) == 2
    host.push()
    assert (host.calendar(loft)[0], host.calendar(barn)[0], host.counts) == (100, 120, (1, 0, 0))


@only("hospitable")
def test_a_mark_up_goes_on_the_price_and_off_a_price_that_is_taken_over(host, loft):
    host.configure(markup=0.15)
    host.approve(loft=[110, 120])
    host.push()
    loft.night(host.day(2)).price = 150
    host.pull()
    assert changed_elsewhere(host.engine, host.settings, "main") == {"loft"}
    host.push(Mode.TAKE_OVER)
    assert (host.push().changes, host.calendar(loft, nights=2)) == ([], [126.5, 150])
    assert host.in_force() == [[110, "approved"], [130.43, "overridden"]]
    decisions.clear(host.engine, Selection(), by="manager")
    host.push()
    assert host.calendar(loft, nights=2) == [126.5, 138]


@only("hospitable")
def test_a_decision_wins_over_a_changed_price_that_the_host_was_told_of(host, loft):
    host.approve(loft=[110])
    host.push()
    loft.night(host.day(1)).price = 150
    assert len(host.push(Mode.TAKE_OVER).findings) == 1
    decisions.override(host.engine, Selection(("loft",), host.day(1), host.day(1)), 130, by="manager", min_stay=1)
    assert (host.push().findings, host.calendar(loft)[0], host.calendar(loft, "min_stay")[0]) == ([], 130, 1)


@only("hospitable")
@pytest.mark.parametrize("scale", [1, 100])
def test_yen_are_counted_as_hospitables_answers_show(host, vendor, loft, scale):
    vendor.scale, loft.currency, loft.night(host.day(1)).price = scale, "JPY", 12_000
    host.store_properties(loft={"currency": "JPY", "max_price": 50_000})
    host.approve(loft=[15_000])
    host.push()
    assert (host.calendar(loft)[0], host.counts) == (15_000, (1, 0, 0))


@only("beds24")
def test_beds24s_slot_is_the_hosts_and_a_night_without_a_price_gets_none_back(host, vendor, loft):
    vendor.slot, vendor.price_rules, loft.night(host.day(1)).price = 3, (1, 3), None
    vendor.fixed_prices = [
        {"roomId": loft.number, "firstNight": str(host.day(1)), "roomPrice": 150}
    ]  # keeps it on sale
    host.approve(loft=[110])
    assert "Set price_slot" in next(iter(host.push(Mode.DRY_RUN).notes))
    host.configure(price_slot=3)
    host.push()
    assert host.calendar(loft)[0] == 110
    revert(host.engine, by="manager")
    host.push()
    assert (host.calendar(loft)[0], host.counts) == (None, (0, 0, 0))
