import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightrate.models.core.tables import RESERVATIONS
from nightrate.models.history.first_properties import suggest_properties

START = pd.Timestamp("2026-01-01")


def stays(days, nights=2, rate=100.0, listing="loft", prefix="r", **columns):
    check_in = START + pd.to_timedelta(list(days), unit="D")
    rows = {
        "reservation_id": [f"{prefix}{listing}{number}" for number in range(len(check_in))],
        "property_id": listing,
        "check_in": check_in,
        "check_out": check_in + pd.Timedelta(days=nights),
        "amount": np.multiply(rate, nights),
        "status": "confirmed",
        "currency": "EUR",
    }
    return pd.DataFrame(rows | columns).reindex(columns=RESERVATIONS.names).astype(RESERVATIONS.empty().dtypes)


def only(*files):
    (row,) = suggest_properties(files).itertuples()
    return row


def test_bounds_leave_room_around_a_flat_rate_and_ignore_a_slip():
    row = only(stays(range(0, 12, 2), rate=[100, 100, 100, 100, 1, 10_000]))
    assert (row.min_price, row.base_price, row.max_price, row.paid_stays) == (70, 100, 200, 4)


def test_bounds_follow_a_wide_season():
    row = only(stays(range(0, 18, 2), rate=[50] * 3 + [100] * 3 + [300] * 3))
    assert (row.min_price, row.base_price, row.max_price) == (45, 100, 380)


@pytest.mark.parametrize("other", [{"status": "cancelled"}, {"status": "blocked"}, {"currency": "USD"}])
def test_only_rent_paid_in_the_listings_currency_counts(other):
    row = only(stays([0, 2, 4]), stays([10], rate=300, prefix="x", **other))
    assert (row.currency, row.max_price, row.paid_stays) == ("EUR", 200, 3)


def test_without_prices_the_bounds_stay_empty():
    row = only(stays([0, 2], rate=np.nan, currency=None))
    assert np.isnan([row.min_price, row.max_price, row.base_price]).all()
    assert (row.rooms, row.cluster_id, row.paid_stays) == (1, "main", 0)


@pytest.mark.parametrize(
    ("days", "rooms"),
    [
        ([*range(0, 20, 2)], 1),
        ([*range(0, 20, 2), 1, 9], 1),
        ([*range(0, 400, 2), *range(0, 400, 50)], 1),
        ([*range(0, 20, 2)] * 2, 2),
        ([*range(0, 20, 2)] * 5 + [0, 0], 5),
    ],
)
def test_rooms_are_the_peak_but_for_a_few_overlaps(days, rooms):
    assert only(stays(days)).rooms == rooms


def test_one_long_stay_across_many_is_no_second_room():
    assert only(pd.concat([stays(range(0, 40, 2)), stays([1], nights=30, prefix="x")])).rooms == 1


def test_a_stay_in_two_files_is_one_stay_with_the_money():
    row = only(stays(range(0, 20, 2)), stays(range(0, 20, 2), prefix="feed", rate=np.nan))
    assert (row.rooms, row.paid_stays) == (1, 10)


def test_a_listing_takes_the_currency_of_its_latest_stays():
    row = only(stays(range(0, 20, 2), currency="COP"), stays(range(40, 46, 2), prefix="new", currency="USD"))
    assert (row.currency, row.paid_stays, row.foreign_stays, row.foreign_currency) == ("USD", 3, 10, "COP")


def test_a_cluster_has_one_currency_and_takes_the_markets_name():
    assert list(suggest_properties([stays([0])], ["lisbon"])["cluster_id"]) == ["lisbon"]
    mixed = suggest_properties([stays([0]), stays([0], listing="villa", currency="gbp")])
    assert list(mixed["cluster_id"]) == ["EUR", "GBP"]


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(st.lists(st.floats(1, 1e8), min_size=1, max_size=8))
def test_the_base_price_lies_inside_positive_bounds(rates):
    row = only(stays(range(len(rates)), rate=rates))
    assert 0 < row.min_price < row.base_price < row.max_price
