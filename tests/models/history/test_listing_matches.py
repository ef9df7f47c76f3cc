import pandas as pd
import pytest

from nightrate.models.history.listing_matches import match_listings
from tests.three_flats import stays


def by_channel(rows):
    """A table of reservations for each channel, whose listings are named like "airbnb 0"."""
    rows = rows.astype(dict.fromkeys(["booked_on", "check_in", "check_out"], "datetime64[us]"))
    names = rows["channel"] + " " + rows["flat"].astype("str")
    rows = rows.assign(property_id=names, reservation_id=rows.index.astype("str"), status="confirmed")
    return [part for _, part in rows.groupby("channel")]


def pairs(files, preferred=()):
    return dict(match_listings(files, preferred)[["listing", "same_as"]].to_numpy())


@pytest.mark.parametrize("seed", range(3))
def test_calendars_that_interlock_are_one_home(seed):
    found = pairs(by_channel(stays(seed, flats=6)), [f"direct {flat}" for flat in range(6)])
    assert found == {f"{channel} {flat}": f"direct {flat}" for channel in ("airbnb", "booking") for flat in range(6)}


def test_different_homes_and_listings_of_one_file_are_not_matched():
    rows = stays(flats=12)
    assert pairs(by_channel(rows.assign(channel=(rows["flat"] % 2).map({0: "airbnb", 1: "booking"})))) == {}
    assert pairs([pd.concat(by_channel(stays())), by_channel(stays())[0][:0]]) == {}


@pytest.mark.parametrize("with_codes", [True, False])
def test_a_copy_of_some_stays_is_matched_by_their_codes_or_dates(with_codes):
    airbnb = by_channel(stays().assign(channel="airbnb"))[0]
    copy = airbnb[airbnb["flat"] == 1][: 1 if with_codes else 12].assign(property_id="mine")
    copy["reservation_id"] += "" if with_codes else "-own"
    reason = "It shares 1 stay with airbnb 1." if with_codes else "It shares 12 stays with airbnb 1."
    assert match_listings([airbnb, copy]).to_numpy().tolist() == [["mine", "airbnb 1", reason]]


def test_two_homes_let_from_saturday_to_saturday_are_not_a_copy():
    weeks = pd.date_range("2026-05-02", periods=20, freq="7D")
    week = pd.DataFrame({"check_in": weeks, "check_out": weeks + pd.Timedelta(days=7), "flat": 0})
    homes = [
        week.assign(channel=name, booked_on=weeks - pd.Timedelta(days=lead)) for name, lead in (("a", 9), ("b", 40))
    ]
    assert pairs(by_channel(pd.concat(homes, ignore_index=True))) == {}
