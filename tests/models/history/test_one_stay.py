import pandas as pd
import pytest

from nightrate.models.core.tables import RESERVATIONS
from nightrate.models.history.channels import ORIGIN, OTHER_ID, VERSION, one_calendar

AIRBNB, BOOKING, GUESTY, PULLED = "gross:airbnb-reservations", "gross:booking", "rent:guesty", "rent:connection-main"


def row(origin, code, status="confirmed", booked="2026-01-05", out="2026-03-05", amount=300.0, **more):
    days = {"booked_on": booked, "check_in": "2026-03-02", "check_out": out}
    return {
        **{ORIGIN: origin, "reservation_id": code, "property_id": "loft", "amount": amount, "status": status},
        **{name: pd.Timestamp(day) for name, day in days.items()},
        **more,
    }


def calendar(*rows, rooms=1):
    frame = pd.concat([RESERVATIONS.empty(), pd.DataFrame(rows)], ignore_index=True).astype({ORIGIN: "str"})
    frame[VERSION] = pd.factorize(frame[ORIGIN])[0]
    stays = one_calendar(frame, pd.DataFrame({"property_id": ["loft"], "rooms": [rooms]}))
    return sorted(f"{s.reservation_id} {s.check_out:%d} {s.amount:.0f} {s.status}" for s in stays.itertuples())


def test_a_managers_id_and_the_channels_code_are_one_stay_even_once_it_is_altered():
    old = row(GUESTY, "BC-1"), row(BOOKING, "4000000001", amount=350.0)
    new = row(GUESTY, "4000000001", out="2026-03-06", amount=400.0, **{OTHER_ID: "BC-1"})
    assert calendar(*old, new) == ["4000000001 06 400 confirmed"]


@pytest.mark.parametrize("first", [GUESTY, "own", PULLED])
def test_the_same_nights_under_two_systems_codes_are_one_stay(first):
    assert calendar(row(first, "7"), row(BOOKING, "41", booked=None, amount=350.0)) == ["7 05 300 confirmed"]


def test_three_systems_codes_are_one_stay():
    rows = row("rent:hostaway", "pms-hostaway-1"), row(GUESTY, "GY-1"), row(AIRBNB, "HMAAAAAAA1"), row("own", "7")
    assert calendar(*rows) == ["7 05 300 confirmed"]


def test_two_channels_codes_are_a_double_booking():
    assert len(calendar(row(AIRBNB, "HM1"), row(BOOKING, "41"))) == 2
    assert len(calendar(row(PULLED, "HMAAAAAAA1"), row(BOOKING, "41"))) == 2


def test_a_source_that_has_two_stays_knows_that_they_are_two():
    assert len(calendar(row(PULLED, "HMAAAAAAA1"), row(PULLED, "pms-x-2"), rooms=3)) == 2
    assert len(calendar(row(PULLED, "HMAAAAAAA1"), row(PULLED, "pms-x-2"), row(BOOKING, "41"), rooms=3)) == 2


def test_a_hotels_direct_booking_is_not_taken_for_a_channels():
    assert len(calendar(row("own", "7"), row(BOOKING, "41", booked="2026-01-09"), rooms=20)) == 2
    assert len(calendar(row("own", "7"), row(BOOKING, "41"), rooms=20)) == 1


def test_a_cancellation_reaches_the_other_code_unless_the_nights_were_sold_again():
    assert calendar(row(GUESTY, "BC-1", "cancelled"), row(BOOKING, "41")) == ["BC-1 05 300 cancelled"]
    assert len(calendar(row(GUESTY, "BC-1", "cancelled"), row(BOOKING, "41", booked="2026-02-01"))) == 2
    assert len(calendar(row("own", "7"), row(BOOKING, "41", "cancelled"))) == 2


def test_a_connection_knows_dates_and_status_better_than_a_file():
    assert calendar(row("own", "7", "cancelled"), row(PULLED, "7", out="2026-03-06")) == ["7 06 400 confirmed"]
    assert calendar(row("own", "7"), row(PULLED, "HMAAAAAAA1", "cancelled")) == ["7 05 300 cancelled"]
