import os
import pickle
import subprocess
import sys
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightrate.expectations.inputs import InputsRefused, check_inputs
from nightrate.models.core.findings import Effect, held_back
from nightrate.models.core.tables import TABLES
from tests.expectations.inboxes import AS_OF, edited, feed, portfolio, typed

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
RESORT = ROOT.parent / "shared" / "data" / "resort"


def codes(checked):
    return [finding.code for finding in checked.findings]


def refusal(tables):
    with pytest.raises(InputsRefused) as caught:
        check_inputs(tables, AS_OF)
    return caught.value


def scaled(tables, labels, factor):
    return edited(tables, "reservations", labels, amount=tables["reservations"].loc[labels, "amount"] * factor)


def test_clean_tables_pass_whole():
    tables = portfolio() | {name: feed(name) for name in ("market", "competitors", "rates", "reviews", "decisions")}
    checked = check_inputs(tables, AS_OF)
    assert checked.findings == [] and checked.flagged.empty
    assert checked.checks and all(check.passed for check in checked.checks)
    for name, table in TABLES.items():
        pd.testing.assert_frame_equal(checked.tables[name], tables.get(name, table.empty())[table.names])
        assert checked.rejected[name].empty


@pytest.mark.parametrize(
    ("table", "cells", "code"),
    [
        ("reservations", {"check_out": "2025-01-01"}, "no_nights"),
        ("reservations", {"reservation_id": None}, "missing_value"),
        ("reservations", {"check_in": None, "amount": -1}, "missing_value"),
        ("reservations", {"status": "maybe"}, "unknown_status"),
        ("reservations", {"amount": -5}, "negative_amount"),
        ("reservations", {"check_out": "2030-01-01"}, "absurd_stay"),
        ("reservations", {"check_out": "9999-01-01"}, "absurd_date"),
        ("reservations", {"property_id": "other"}, "unknown_property"),
        ("reservations", {"booked_on": "2027-02-20"}, "absurd_date"),
        ("reservations", {"status": "cancelled", "cancelled_on": "2062-02-20"}, "absurd_date"),
        ("market", {"observed_on": "2062-02-20"}, "absurd_date"),
        ("market", {"occupancy": 85}, "bad_occupancy"),
        ("market", {"occupancy": None}, "missing_value"),
        ("market", {"rate": 0}, "bad_price"),
        ("market", {"cluster_id": "other"}, "unknown_cluster"),
        ("competitors", {"price": -1}, "bad_price"),
        ("rates", {"price": np.inf}, "bad_price"),
        ("rates", {"price": 10_000}, "price_scale"),
        ("reviews", {"property_id": "other"}, "unknown_property"),
        ("decisions", {"executed_price": 0}, "bad_price"),
    ],
)
def test_a_bad_row_is_set_aside_once_with_its_place(table, cells, code):
    checked = check_inputs(edited(portfolio(), table, 3, **cells), AS_OF)
    (finding,) = checked.findings
    assert (finding.code, finding.effect, finding.rows) == (code, Effect.SET_ASIDE, 1)
    assert f"{table}.csv, row 5" in finding.message
    assert 3 not in checked.tables[table].index and 4 in checked.tables[table].index
    assert list(checked.rejected[table]) == ([] if code in ("unknown_property", "unknown_cluster") else [3])
    assert "Lovely" not in checked.flagged.to_csv()


@pytest.mark.parametrize(
    ("cells", "expected", "priced"),
    [
        ({"amount": 0}, ["free_stay"], False),
        ({"amount": None}, ["empty_amount"], False),
        ({"amount": 2}, ["token_amount"], False),
        ({"amount": None, "unreadable": "amount is 'x'"}, ["unreadable_cell"], False),
        ({"booked_on": None}, ["empty_booked_on"], True),
        ({"booked_on": "2026-02-20"}, ["booked_after_stay"], True),
        ({"amount": 600, "currency": "eur"}, [], True),
        ({"amount": 3000}, ["stray_amount"], False),
        ({"booked_on": "2062-02-20"}, ["unreadable_cell"], True),
        ({"status": "cancelled", "amount": 0}, [], False),
        ({"status": "cancelled", "amount": 2}, [], False),
        ({"status": "blocked", "amount": None, "booked_on": None, "check_out": "9999-12-31"}, [], False),
    ],
)
def test_an_odd_stay_is_kept(cells, expected, priced):
    checked = check_inputs(edited(portfolio(), "reservations", 3, **cells), AS_OF)
    assert codes(checked) == expected and checked.rejected["reservations"].empty
    assert pd.notna(checked.tables["reservations"].loc[3, "amount"]) == priced


@settings(derandomize=True, database=None, deadline=None, max_examples=8)
@given(
    st.lists(st.tuples(st.sampled_from(["p0", "p1"]), st.integers(0, 9), st.integers(1, 4)), min_size=4, max_size=14)
)
def test_overbooking_agrees_with_counting_each_night(stays):
    rooms = {"p0": 1, "p1": 2}
    nights = [[(flat, start + night) for night in range(length)] for flat, start, length in stays]
    sold = [night for stay in nights for night in stay]
    expected = [row for row, stay in enumerate(nights) if any(sold.count(night) > rooms[night[0]] for night in stay)]
    flats, starts, lengths = map(np.array, zip(*stays, strict=True))
    tables = edited(portfolio(), "properties", 1, rooms=2)
    check_in, check_out = (AS_OF + pd.to_timedelta(days, "D") for days in (starts, starts + lengths))
    rows = tables["reservations"].head(len(stays)).assign(property_id=flats, check_in=check_in, check_out=check_out)
    flagged = check_inputs(tables | {"reservations": rows}, AS_OF).flagged
    assert list(flagged.loc[flagged["code"] == "overbooking", "source_row"] - 2) == expected


# A check costs about 0.3 s however few the rows, so faults that each concern one flat share a portfolio, a flat each.
FAULTS = [
    ("properties", {"min_price": None}, "bad_bound", "min_price is empty"),
    ("properties", {"max_price": 0}, "bad_bound", "max_price is 0"),
    ("properties", {"min_price": 500}, "inverted_bounds", "min_price is 500, above max_price 400"),
    ("properties", {"rooms": 1.5}, "bad_rooms", "rooms is 1.5"),
    ("properties", {"rooms": None}, "bad_rooms", "rooms is empty"),
    ("properties", {"cluster_id": None}, "empty_cluster", "cluster_id is empty"),
    ("properties", {"currency": "euros"}, "bad_currency", "currency is euros"),
    ("properties", {"currency": None}, "bad_currency", "currency is empty"),
    ("properties", {"part_of": "hose"}, "bad_part_of", "'hose', which is not in properties"),
    ("properties", {"part_of": "p9"}, "bad_part_of", "the property itself"),
    ("properties", {"pin_base_price": 1}, "pin_without_base", "base_price is empty"),
    ("reservations", {"currency": "JPY", "amount": 30_000}, "other_currency", "currency is JPY"),
    ("reservations", {"amount": 18_000}, "amount_jump", "amount is 18000"),
]
SLIPS = list(product([range(27, 30), range(0, 20, 4), range(15), range(5, 30), range(30)], [100, 0.01]))


def first_row(table, flat):
    return flat if table == "properties" else 30 * flat


@cache
def checked_faults():
    tables = portfolio(flats=len(FAULTS) + 1)
    rates = [feed("rates", property_id=flat) for flat in tables["properties"]["property_id"]]
    tables["rates"] = pd.concat(rates, ignore_index=True)
    for flat, (table, cells, _, _) in enumerate(FAULTS):
        tables = edited(tables, table, first_row(table, flat), **cells)
    return check_inputs(tables, AS_OF)


@pytest.mark.parametrize(("flat", "code", "words"), [(f"p{flat}", *fault[2:]) for flat, fault in enumerate(FAULTS)])
def test_a_property_is_held_back_with_its_column_and_value(flat, code, words):
    (finding,) = [finding for finding in checked_faults().findings if finding.property_id == flat]
    assert (finding.code, finding.effect) == (code, Effect.HELD_BACK)
    assert f"{flat} " in finding.message and words in finding.message


def test_a_held_back_property_loses_all_its_rows_and_only_the_faulty_one_is_rejected():
    checked = checked_faults()
    assert len(checked.findings) == len(FAULTS)
    for table in ("properties", "reservations", "rates"):
        assert set(checked.tables[table]["property_id"]) == {f"p{len(FAULTS)}"}
    rejected = {(table, label) for table, labels in checked.rejected.items() for label in labels}
    assert rejected == {(table, first_row(table, flat)) for flat, (table, *_) in enumerate(FAULTS)}


def test_a_hundredfold_slip_rejects_exactly_the_slipped_rows():
    tables, slipped = portfolio(flats=len(SLIPS) + 1), []
    for flat, (stays, factor) in enumerate(SLIPS):
        labels = [first_row("reservations", flat) + stay for stay in stays]
        tables, slipped = scaled(tables, labels, factor), slipped + labels
    checked = check_inputs(tables, AS_OF)
    assert codes(checked) == ["amount_jump"] * len(SLIPS)
    assert held_back(checked.findings) == [f"p{flat}" for flat in range(len(SLIPS))]
    assert list(checked.rejected["reservations"]) == slipped


def test_the_minority_is_believed_when_it_alone_fits_wide_bounds():
    tables = edited(scaled(portfolio(), list(range(20)), 100), "properties", 0, max_price=5000)
    assert list(check_inputs(tables, AS_OF).rejected["reservations"]) == list(range(20))


@pytest.mark.parametrize("bounds", [(100, 100), (1, 100_000_000), (20, 30)])
def test_equal_wide_or_tight_bounds_are_the_hosts_choice(bounds):
    tables = edited(portfolio(), "properties", 0, min_price=bounds[0], max_price=bounds[1])
    assert check_inputs(tables, AS_OF).findings == []


def test_only_the_properties_on_a_circle_of_parts_are_held_back():
    tables = edited(portfolio(flats=6, stays=3), "properties", range(5), part_of=["p1", "p2", "p0", "p0", "p5"])
    assert held_back(check_inputs(tables, AS_OF).findings) == ["p0", "p1", "p2"]


def test_stays_from_before_a_change_of_currency_keep_their_nights_and_lose_their_amounts():
    checked = check_inputs(edited(portfolio(), "reservations", range(20), currency="COP", amount=900_000), AS_OF)
    assert codes(checked) == ["earlier_currency"] and checked.rejected["reservations"].empty
    assert checked.tables["reservations"]["amount"].isna().tolist() == [True] * 20 + [False] * 40


def test_a_dear_stay_counts_when_another_guest_paid_as_much_that_season():
    assert codes(check_inputs(edited(portfolio(), "reservations", [3, 34], amount=1000), AS_OF)) == []


@pytest.mark.parametrize(("pinned", "code", "base"), [(None, "stray_base_price", 0), (1, "odd_level", 1)])
def test_a_base_price_that_the_log_outvotes_is_dropped_unless_it_is_pinned(pinned, code, base):
    checked = check_inputs(edited(portfolio(), "properties", 0, base_price=1000, pin_base_price=pinned), AS_OF)
    assert codes(checked) == [code] and checked.tables["properties"]["base_price"].count() == base


@pytest.mark.parametrize("says", [{"base_price": 800}, {"min_price": 300}])
def test_a_villa_among_studios_is_believed_once_the_host_says_so(says):
    tables = edited(scaled(portfolio(flats=3), list(range(30)), 8), "properties", 0, max_price=3000)
    assert codes(check_inputs(tables, AS_OF)) == ["odd_level"]
    assert codes(check_inputs(edited(tables, "properties", 0, **says), AS_OF)) == []


@pytest.mark.parametrize(("labels", "code"), [([20], "wild_rate"), (range(30), "price_scale")])
def test_listed_rates_ten_times_too_high_are_not_used(labels, code):
    checked = check_inputs(edited(portfolio(), "rates", labels, price=1000), AS_OF)
    assert codes(checked) == [code] and len(checked.tables["rates"]) == 30 - len(labels)


def test_rooms_that_never_sold_are_noted():
    assert codes(check_inputs(edited(portfolio(), "properties", 0, rooms=10), AS_OF)) == ["idle_rooms"]


def test_implausible_details_are_blanked():
    tables = edited(portfolio(), "properties", 0, rating=96, anchor=0, timezone="Mars/Base", base_price=-1, bedrooms=2)
    checked = check_inputs(tables, AS_OF)
    assert codes(checked) == ["implausible_value"] and "rating is 96" in checked.findings[0].message
    row = checked.tables["properties"].loc[0]
    assert row[["rating", "anchor", "timezone", "base_price"]].isna().all() and row["bedrooms"] == 2


def test_two_currencies_in_a_cluster_are_noted():
    assert codes(check_inputs(edited(portfolio(), "properties", 0, currency="GBP"), AS_OF)) == ["mixed_currencies"]


def test_a_stray_market_rate_is_blanked_and_its_occupancy_kept():
    checked = check_inputs(edited(portfolio(), "market", 3, rate=10_000), AS_OF)
    row = checked.tables["market"].loc[3]
    assert codes(checked) == ["price_scale"] and np.isnan(row["rate"]) and row["occupancy"] == 0.5


@pytest.mark.parametrize(("age", "expected"), [(14, []), (15, ["stale_market"])])
def test_a_feed_goes_stale_after_its_limit(age, expected):
    tables = portfolio() | {"market": feed("market", observed_on=AS_OF - pd.Timedelta(days=age))}
    assert codes(check_inputs(tables, AS_OF)) == expected


def test_no_properties_or_none_left_refuses_the_run():
    tables = portfolio()
    assert codes(refusal(tables | {"properties": tables["properties"].head(0)})) == ["no_properties"]
    refused = pickle.loads(pickle.dumps(refusal(edited(tables, "properties", [0, 1], min_price=None))))
    assert "p0" in str(refused) and "min_price is empty" in str(refused) and len(refused.flagged) == 2


def test_an_empty_log_is_refused_unless_prices_have_another_source():
    tables = portfolio(stays=0)
    assert codes(refusal(tables)) == ["no_reservations"]
    assert codes(check_inputs(edited(tables, "properties", [0, 1], base_price=90), AS_OF)) == ["no_history"]
    assert codes(check_inputs(tables | {"market": feed("market")}, AS_OF)) == ["no_history"]
    assert codes(check_inputs(portfolio(), pd.Timestamp("2020-01-01"))) == ["no_history"]


def test_mostly_bad_rows_refuse_the_run():
    assert "6 of 10" in str(refusal(edited(portfolio(stays=5), "reservations", range(6), amount=-1)))
    assert codes(check_inputs(edited(portfolio(), "reservations", range(30), amount=-1), AS_OF)) == ["negative_amount"]
    assert "new.csv" in str(refusal(edited(portfolio(), "reservations", range(20), amount=-1, source_file="new.csv")))
    assert "market.csv" in str(refusal(portfolio() | {"market": feed("market", occupancy=85)}))


def test_a_host_may_list_two_of_ten_flats_but_ids_must_match():
    tables = portfolio(flats=10)
    tables["properties"] = tables["properties"].head(2)
    assert codes(check_inputs(tables, AS_OF)) == ["unknown_property"]
    assert "do not match" in str(refusal(edited(tables, "properties", [0, 1], property_id=["a", "b"])))


@pytest.mark.parametrize("unit", [0.013, 1, 15_000])
def test_neither_row_order_nor_unit_of_money_nor_later_rows_change_the_verdict(unit):
    tables = scaled(scaled(scaled(portfolio(flats=3), [2], 0.01), [32], 25), [70, 71], 100)
    expected = check_inputs(tables, AS_OF)
    later = tables["reservations"].head(5).assign(booked_on=AS_OF, amount=-1.0).rename(lambda label: label + 1000)
    stays = pd.concat([tables["reservations"], later]).sample(frac=1, random_state=0)
    flats = tables["properties"][::-1].assign(min_price=40 * unit, max_price=400 * unit)
    checked = check_inputs({"properties": flats, "reservations": stays.assign(amount=stays["amount"] * unit)}, AS_OF)
    verdicts = [found.flagged[["code", "source_row"]].to_numpy().tolist() for found in (checked, expected)]
    assert (
        verdicts[0]
        == verdicts[1]
        == [["amount_jump", 72], ["amount_jump", 73], ["stray_amount", 34], ["token_amount", 4]]
    )


@pytest.mark.skipif(not RESORT.exists(), reason="../shared is absent")
@pytest.mark.parametrize("as_of", ["2016-11-01", "2017-02-01", "2017-05-01", "2017-06-15"])
def test_the_real_resort_has_nothing_held_back(as_of):
    tables = {name: typed(name, pd.read_csv(next(RESORT.glob(f"{name}*")))) for name in ("properties", "reservations")}
    checked = check_inputs(tables, pd.Timestamp(as_of))
    assert len(checked.tables["properties"]) == 7
    assert {"no_nights", "free_stay", "negative_amount", "overbooking"} <= set(codes(checked))


def test_checking_writes_no_file_and_prints_nothing(tmp_path):
    script = (
        "import gc; gc.disable()\n"  # it would walk the libraries' objects again and again
        "from nightrate.expectations.inputs import check_inputs; from tests.expectations.inboxes import *\n"
        "import sys\n"
        "sys.addaudithook(lambda event, _: event.startswith(('socket.', 'os.mkdir', 'tempfile.')) and print(event))\n"
        "assert check_inputs(edited(portfolio(), 'reservations', 0, amount=0), AS_OF).findings\n"
        "gc.freeze()"
    )
    env = os.environ | {"HOME": str(tmp_path), "TMPDIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr, list(tmp_path.iterdir())) == (0, "", "", [])
