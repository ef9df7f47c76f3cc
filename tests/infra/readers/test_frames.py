from datetime import date

import pandas as pd
import pytest

from nightrate.infra.readers.frames import from_frames, public
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import TABLES


def frames(**changes):
    bounds = {"cluster_id": "c", "rooms": 1, "currency": "eur", "min_price": 40, "max_price": 400}
    stays = {
        "reservation_id": ["1", "2"],
        "property_id": "7",
        "booked_on": "2026-01-05",
        "check_in": ["2026-02-03", None],
        "check_out": "2026-02-06",
        "amount": [1.234, float("nan")],
        "status": "confirmed",
    }
    return {
        "properties": pd.DataFrame({"property_id": [7], **bounds}),
        "reservations": pd.DataFrame(stays | changes).set_axis([5, 5]),
    }


LATE = pd.Series(pd.to_datetime(["2026-02-03 23:30", None]))


@pytest.mark.parametrize(
    "changes",
    [
        {"check_in": [date(2026, 2, 3), None]},
        {"check_in": LATE.astype("datetime64[s]")},
        {"check_in": LATE.copy().astype("timestamp[ns][pyarrow]")},  # pandas 3.0 overwrites NaT in the original
        {"check_in": LATE.dt.tz_localize("America/Lima")},
        {"check_in": LATE.dt.tz_localize("America/Lima").astype(object)},
        {"check_in": LATE.astype("category")},
        {"reservation_id": [1, 2]},
        {"reservation_id": pd.Series([1.0, "2"], dtype=object)},
        {"reservation_id": pd.Categorical([1, 2])},
        {"amount": pd.Series([1.234, None], dtype=object)},
        {"amount": pd.Series([1.234, ""], dtype=object)},
        {"amount": pd.array([1.234, None], dtype="Float64")},
        {"cancelled_on": None, "currency": float("nan"), "guest": "Ann"},
        {"cancelled_on": float("nan"), "currency": None},
    ],
)
def test_any_usual_type_gives_the_same_table_and_the_input_is_untouched(changes):
    given = frames(**changes)
    typed = from_frames(given)["reservations"]
    pd.testing.assert_frame_equal(typed, from_frames(frames())["reservations"])
    pd.testing.assert_frame_equal(given["reservations"], frames(**changes)["reservations"])
    assert typed.loc[0, ["check_in", "amount", "source_row"]].tolist() == [pd.Timestamp("2026-02-03"), 1.234, 1]


def test_public_tables_are_accepted_back_unchanged():
    typed = from_frames(frames() | {"competitors": TABLES["competitors"].empty()})
    shown = {name: public(rows, TABLES[name]) for name, rows in typed.items()}
    assert (shown["properties"]["rooms"].dtype, shown["competitors"]["available"].dtype) == ("Int64", "boolean")
    for name, rows in from_frames(shown).items():
        pd.testing.assert_frame_equal(rows, typed[name])


def test_the_last_row_of_a_key_stays_and_empty_tables_are_absent():
    typed = from_frames(frames(reservation_id=[1, 1]) | {"market": None, "rates": pd.DataFrame()})
    assert list(typed) == ["properties", "reservations"]
    assert typed["reservations"]["source_row"].tolist() == [2]


def test_infinity_is_unreadable():
    rows = from_frames(frames(amount=[float("inf"), 1]))["reservations"]
    assert rows["unreadable"][0] == "amount is 'inf', which is not a number"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"reservations": None}, "no reservations table"),
        ({"markets": pd.DataFrame()}, "Did you mean 'market'"),
        ({"rates": []}, "Pass a pandas DataFrame"),
        ({"rates": pd.DataFrame({"price": [1]})}, "rates lacks the columns property_id"),
    ],
)
def test_wrong_tables_are_refused(tables, message):
    with pytest.raises(DataError, match=message):
        from_frames(frames() | tables)
