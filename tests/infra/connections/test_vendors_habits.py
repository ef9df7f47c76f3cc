"""What each vendor's documents say that it does beyond storing a price."""

import pytest

from nightrate.infra.connections.inbound.copies import load_copy
from nightrate.infra.connections.outbound.push import Mode
from nightrate.infra.setup.suggestions import suggest
from nightrate.infra.system import clock
from tests.channel_managers.host import only
from tests.channel_managers.stand_in import Answer

pytestmark = pytest.mark.slow


def rents(tables):
    return tables["reservations"].sort_values("check_in")["amount"].round(2).fillna(0).tolist()


def kinds(tables):
    return tables["reservations"].sort_values("check_in")["status"].tolist()


def tokens_made(vendor):
    return sum(request.path == "/accessTokens" for request, _ in vendor.exchanges)


def test_each_channels_mark_up_is_taken_off_at_the_share_of_the_bookings_day(host, vendor, loft):
    loft.markups = {"airbnb": 0.155, "vrbo": 0.08}
    assert vendor.book(loft, host.day(-30), 1, 100).rent == 115.5
    vendor.book(loft, host.day(-20), 1, 100, channel="vrbo")
    assert rents(host.ingest()) == [100, 100]
    clock.sleep(60)
    loft.markups = {"airbnb": 0.2}
    for day, channel in ((5, "airbnb"), (7, "vrbo")):
        booking = vendor.book(loft, host.day(day), 1, 100, channel=channel)
        booking.booked_at = booking.modified_at = clock.now()
    assert (rents(host.ingest()), host.findings) == ([100] * 4, [])
    host.configure(markup=0.1)
    host.approve(loft=[100])
    assert "mark-ups of its own" in next(iter(host.push(Mode.DRY_RUN).notes))


@only("beds24")
@pytest.mark.parametrize("path", ["/channels/settings", "/inventory/fixedPrices"])
def test_beds24s_settings_that_the_token_may_not_read_are_a_finding(host, vendor, loft, path):
    vendor.book(loft, host.day(-30), 1, 100)
    vendor.fault = lambda request: Answer(403) if request.path == path else None
    assert (rents(host.ingest()), [finding.code for finding in host.findings]) == ([100], ["pull_incomplete"])


@only("beds24")
def test_a_rise_that_a_fixed_price_undercuts_is_not_sent(host, vendor, loft):
    fixed = {"roomId": loft.number, "firstNight": str(host.day(1)), "lastNight": str(host.day(2))}
    vendor.fixed_prices = [
        {**fixed, "roomPrice": 105, "roomPriceEnable": True},
        {**fixed, "roomPrice": 420, "pricesPerNights": 7, "minNights": 7},  # a weekly rate is no rival
    ]
    host.approve(loft=[120, 90, 120])
    host.push()
    assert (host.calendar(loft, nights=3), host.counts) == ([100, 90, 120], (2, 0, 1))
    assert "fixed price of 105" in host.state.failures[0].reason
    vendor.daily_price_strategy = "doNotAllowLower"
    host.push()
    assert (host.calendar(loft)[0], host.counts) == (120, (3, 0, 0))


@only("beds24")
def test_a_night_closed_by_no_price_or_a_long_stay_is_a_block_and_is_not_opened(host, loft):
    loft.night(host.day(1)).price, loft.night(host.day(2)).min_stay = None, 50
    assert kinds(host.ingest()) == ["blocked"]
    host.approve(loft=[110, 120, 130], min_stay=3)
    assert ["off sale" in note for note in host.push().notes] == [True, True]
    assert (host.calendar(loft, nights=3), host.calendar(loft, "min_stay", 3)) == ([None, 100, 130], [2, 50, 3])
    assert host.state.summary == "1 night live, 0 waiting, 0 failed, 2 closed and not sent"
    loft.night(host.day(2)).min_stay = 2
    host.push()
    assert host.calendar(loft, nights=3) == [None, 120, 130]


@only("beds24")
@pytest.mark.parametrize(
    ("slot", "reason"), [(None, "linked to another"), (1, "linked to another"), (2, "uses slot 2")]
)
def test_a_linked_or_unused_price_is_not_written(host, vendor, loft, slot, reason):
    linked = {"id": 1, "name": "Standard", "priceLinking": {"roomId": 999, "priceId": 1}}
    loft.extras["priceRules"] = [linked, *({"id": number, "name": ""} for number in range(2, 17))]
    host.configure(price_slot=slot)
    host.approve(loft=[110])
    host.push()
    assert (vendor.writes, reason in host.state.failures[0].reason) == ([], True)


@only("beds24")
@pytest.mark.parametrize(("house_counts", "rooms_count"), [(True, True), (True, False), (False, True)])
def test_a_house_is_tied_to_its_rooms(host, vendor, loft, house_counts, rooms_count):
    rooms = vendor.add("east"), vendor.add("west")
    if house_counts:
        loft.extras["dependencies"] = {f"includeBookingsRoomId{n}": room.number for n, room in enumerate(rooms, 1)}
    for room in rooms if rooms_count else ():
        room.extras["dependencies"] = {"includeBookingsRoomId1": loft.number, "includeBookingsRoomId2": None}
    host.ingest()
    assert "east is part of loft" in host.findings[0].message
    drafted = suggest([], host.settings).rows.set_index("property_id")["part_of"].dropna()
    assert drafted.to_dict() == {"east": "loft", "west": "loft"}


@only("beds24")
def test_a_cancellation_fee_is_no_rent(host, vendor, loft):
    fee = {"price": 30, "invoiceItems": [{"type": "charge", "subType": 8, "qty": 1, "amount": 30, "lineTotal": 30}]}
    vendor.cancel(vendor.book(loft, host.day(3), 2, 200, extras=fee))
    seen_before = vendor.book(loft, host.day(6), 2, 200)
    vendor.book(loft, host.day(9), 2, 200, extras={"invoiceItems": [{"subType": 8, "lineTotal": 210}]})
    host.ingest()
    vendor.cancel(seen_before)
    seen_before.extras = fee
    assert rents(host.ingest()) == [0, 200, 210]


@only("hospitable")
def test_an_owners_stay_is_a_block(host, vendor, loft):
    vendor.book(loft, host.day(3), 2, 0, extras={"stay_type": "owner_stay"})
    assert kinds(host.ingest()) == ["blocked"]


@only("hospitable")
@pytest.mark.parametrize("delay", [0, 600])
def test_a_rule_sets_adjustment_is_named_and_neither_adopted_nor_written_again(host, vendor, loft, delay):
    vendor.delay = delay
    vendor.on_write = lambda unit, day, fields: {"price": fields["price"] * (1.2 if day == host.day(2) else 1)}
    host.run()
    host.approve(loft=[110, 120])
    host.push()
    clock.sleep(delay)
    assert host.rates(host.run()) == [[100]] * 3
    host.push(), host.push()
    assert (len(vendor.writes), host.counts, host.in_force()[1]) == (1, (1, 0, 1), [120, "approved"])
    assert "rule-set" in host.state.failures[0].reason
    loft.night(host.day(2)).price = 120  # the rule-set is removed
    assert (host.push().findings, host.counts) == ([], (2, 0, 0))


@only("hospitable")
def test_the_hidden_stays_of_an_unlisted_listing_count_as_sold_and_are_reported(host, vendor, loft):
    loft.listed, loft.night(host.day(5)).blocked = False, True
    vendor.book(loft, host.day(3), 2, 200)
    assert kinds(host.ingest()) == ["confirmed", "blocked"]
    assert "2 nights are reserved" in host.findings[0].message
    loft.listed = True
    assert (rents(host.ingest()), host.findings) == ([200, 0], [])


@only("hostaway")
def test_a_refused_permission_makes_no_new_token_and_loses_no_rent(host, vendor, loft):
    vendor.may_read_finances = False
    for day in (-30, -20, -10):
        vendor.book(loft, host.day(day), 2, 200)
    assert rents(host.ingest()) == rents(host.ingest()) == [200] * 3
    assert (tokens_made(vendor), "permission to view" in host.findings[0].message) == (1, True)
    vendor.fault = lambda request: None if request.path == "/accessTokens" else Answer(403)
    assert [host.pull()[0].code for _ in range(3)] == ["pull_failed"] * 3
    assert tokens_made(vendor) == 2


@only("hostaway")
def test_the_channels_total_stands_in_for_a_deleted_base_rate(host, vendor, loft):
    lines = [
        {"name": "baseRate", "type": "price", "total": 999, "isDeleted": 1},
        {"name": "totalPriceFromChannel", "type": "price", "total": 260, "isDeleted": 0},
        {"name": "cleaningFee", "type": "fee", "total": 45, "isDeleted": 0},
        {"name": "cityTax", "type": "tax", "total": 15, "isDeleted": 0},
    ]
    vendor.book(loft, host.day(-30), 2, 0, extras={"financeField": lines})
    host.pull()
    assert load_copy(host.settings, "main").stays["rent"].tolist() == [200]
