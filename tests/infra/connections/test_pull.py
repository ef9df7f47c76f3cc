"""What comes in from a channel manager. A test runs against all three stand-ins unless it names one."""

import logging
from datetime import timedelta

import pandas as pd
import pytest

from nightrate.infra.connections.inbound.copies import load_copy
from nightrate.infra.system import clock
from tests.channel_managers.beds24 import REFRESH, WIKI_HEADERS
from tests.channel_managers.host import only
from tests.channel_managers.stand_in import GUEST, SECRET, Answer

pytestmark = pytest.mark.slow


def stays(host, tables):
    """Each row's status, its nights as days from today, and its amount."""
    rows = tables["reservations"].sort_values("check_in")
    first, end = ((rows[day] - pd.Timestamp(host.today)).dt.days for day in ("check_in", "check_out"))
    return list(zip(rows["status"], first, end, rows["amount"].fillna(0), strict=True))


def test_the_first_pull_takes_the_whole_history_and_later_ones_what_changed(host, vendor, loft):
    vendor.page_size = 2
    for name in ("barn", "mill"):
        vendor.add(name)
    old = vendor.book(loft, host.day(-900), 2, 180)
    vendor.book(loft, host.day(-200), 3, 330.5)
    vendor.book(loft, host.day(-90), 1, 95, status="cancelled", cancelled_at=clock.now() - timedelta(100))
    coming = vendor.book(loft, host.day(10), 2, 240)
    vendor.book(loft, host.day(14), 2, 240, status="request")
    loft.night(host.day(17)).blocked = loft.night(host.day(18)).blocked = True
    loft.night(host.day(3)).price = 120.5

    tables = host.ingest()
    history = [("confirmed", -900, -898, 180), ("confirmed", -200, -197, 330.5), ("cancelled", -90, -89, 95)]
    assert stays(host, tables) == [*history, ("confirmed", 10, 12, 240), ("blocked", 17, 19, 0)]
    rows = tables["reservations"].set_index("reservation_id")
    assert rows.loc[old.code, "booked_on"].date() == host.day(-920)
    assert rows["cancelled_on"].dropna().dt.date.tolist() == [host.day(-100)]
    rates = tables["rates"].set_index(["property_id", "stay_date"])["price"]
    assert (rates["loft", pd.Timestamp(host.day(3))], rates["mill", pd.Timestamp(host.day(19))]) == (120.5, 100)
    assert host.findings == []

    vendor.cancel(coming)
    loft.night(host.day(17)).blocked = False
    vendor.exchanges.clear()
    assert stays(host, host.ingest()) == [*history, ("cancelled", 10, 12, 240), ("blocked", 18, 19, 0)]
    assert old.code not in str([answer.body for _, answer in vendor.exchanges])


def test_a_coming_stay_that_was_deleted_is_cancelled_at_the_next_whole_pull(host, vendor, loft):
    past, _, deleted = (vendor.book(loft, host.day(day), 2, 200) for day in (-30, 5, 10))
    host.ingest()
    vendor.bookings.remove(past)
    vendor.bookings.remove(deleted)
    vendor.add("barn")  # a new listing makes the pull a whole one
    assert [status for status, *_ in stays(host, host.ingest())] == ["confirmed", "confirmed", "cancelled"]


@only("beds24")
def test_a_stay_that_the_hosts_file_has_too_counts_once(host, vendor, loft):
    vendor.book(loft, host.day(-30), 2, 200)
    (host.inbox / "reservations.csv").write_text(
        "reservation_id,property_id,booked_on,check_in,check_out,amount,status\n"
        f"mine-1,loft,{host.day(-50)},{host.day(-30)},{host.day(-28)},200,confirmed\n"
        f"mine-2,loft,{host.day(-50)},{host.day(-20)},{host.day(-19)},90,confirmed\n"
    )
    both = [("confirmed", -30, -28, 200), ("confirmed", -20, -19, 90)]
    assert stays(host, host.ingest()) == stays(host, host.ingest()) == both


@pytest.mark.parametrize("broken", ["bookings|reservations", "calendar"])
def test_a_failed_or_partial_pull_keeps_the_last_good_data(host, vendor, loft, broken):
    vendor.book(loft, host.day(5), 2, 200)
    loft.night(host.day(12)).blocked = True
    host.pull()
    good = load_copy(host.settings, "main")
    vendor.fault = lambda request: Answer(503) if request.path.rpartition("/")[2] in broken else None
    (finding,) = host.pull()
    assert (finding.code, "answered 503" in finding.message) == ("pull_failed", True)
    kept = load_copy(host.settings, "main")
    assert [len(good.stays), len(good.blocks)] == [1, 1]
    assert all(getattr(kept, part).equals(getattr(good, part)) for part in ("stays", "blocks", "rates"))


def test_tokens_are_renewed_and_kept_private_and_no_guest_is_stored(host, vendor, loft, caplog):
    caplog.set_level(logging.DEBUG)
    vendor.book(loft, host.day(5), 2, 200)
    host.ingest()
    clock.sleep(2 * vendor.token_life)
    assert host.pull() == []
    assert [answer.status for _, answer in vendor.exchanges].count(401) == 0
    vendor.revoke_tokens()
    assert host.pull() == []

    vendor.fault = lambda request: Answer(400, {"success": False, "error": SECRET, "message": SECRET})
    told = host.pull()[0].message + caplog.text
    assert "answered 400: …" in told
    assert SECRET not in told
    assert GUEST not in load_copy(host.settings, "main").stays.to_csv() + told
    for file in filter(lambda path: path.is_file(), host.home.rglob("*")):
        assert GUEST.encode() not in file.read_bytes()
        assert SECRET.encode() not in file.read_bytes() or file.stat().st_mode & 0o077 == 0


@only("hospitable")
def test_a_redirect_is_not_followed(host, vendor):
    vendor.fault = lambda request: Answer(302, headers={"Location": f"{vendor.url}/elsewhere"})
    assert "redirect is not followed" in host.pull()[0].message
    assert "/elsewhere" not in [request.path for request, _ in vendor.exchanges]


def test_a_rate_limit_that_another_program_used_up_is_waited_for(host, vendor):
    vendor.use_up_the_rate()
    assert (host.pull(), vendor.limited) == ([], 1)


def test_a_wrong_token_is_named(host):
    host.configure(token="mistyped")
    assert "Check that the token" in host.pull()[0].message


@only("hospitable")
def test_a_mark_up_is_taken_out_at_the_rate_of_the_bookings_day(host, vendor, loft):
    host.configure(markup=0.25)
    vendor.book(loft, host.day(-9), 1, 125)
    host.approve(loft=[100])
    host.push()
    host.configure(markup=0.1)
    host.push()
    vendor.book(loft, host.day(9), 1, 110).booked_at = clock.now()
    tables = host.ingest()
    assert tables["reservations"]["amount"].round(6).tolist() == [100, 100]
    assert host.rates(tables, nights=1) == [[80]]  # the host's 100, as it was seen under the first mark-up


@only("hospitable")
def test_nights_closed_by_a_notice_period_are_no_blocks(host, vendor, loft):
    vendor.notice = 3
    loft.night(host.day(1)).blocked = True
    assert stays(host, host.ingest()) == [("blocked", 1, 2, 0)]


@only("hostaway")
def test_past_blocks_come_with_the_first_pull(host, loft):
    loft.night(host.day(-40)).blocked = True
    assert stays(host, host.ingest()) == stays(host, host.ingest()) == [("blocked", -40, -39, 0)]


@only("hostaway")
def test_a_stay_that_moves_between_pages_is_not_lost(host, vendor, loft):
    vendor.page_size = 2
    oldest, *_ = [vendor.book(loft, host.day(-100 + 3 * n), 1, 100) for n in range(5)]
    vendor.fault = lambda request: vendor.cancel(oldest) if request.get("afterId") else None
    assert host.pull() == []
    assert len(load_copy(host.settings, "main").stays) == 5


@only("hostaway")
def test_a_booking_date_is_the_propertys_own(host, vendor, loft):
    booking = vendor.book(loft, host.day(-10), 1, 100)
    booking.booked_at = booking.booked_at.replace(hour=22)
    tables = host.ingest(loft={"timezone": "Asia/Tokyo"})
    assert tables["reservations"]["booked_on"].dt.date.tolist() == [host.day(-29)]


@only("hostaway")
def test_a_wrong_mapping_is_a_finding(host, vendor):
    vendor.add("barn", currency="GBP")
    tables = host.ingest(loft={"remote_id": "999"})
    assert ["no listing" in one.message for one in host.findings] == [True, False]
    assert "another currency" in host.findings[1].message
    assert tables["rates"].empty


@only("beds24")
@pytest.mark.parametrize("headers", [WIKI_HEADERS, ()])
def test_beds24s_credits_are_kept_to_under_either_header_or_none(host, vendor, headers):
    vendor.credit_headers, vendor.page_size = headers, 1
    for number in range(105):
        vendor.book(vendor.units[0], host.day(-400 + number), 1, 100)
    host.configure(token=REFRESH)
    assert (host.pull(), vendor.limited) == ([], 0)
