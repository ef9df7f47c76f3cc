import pandas as pd

from nightrate.infra.readers.reading import Reading, uncovered_lacks


def source(kind, flats, *lacks):
    return Reading(pd.DataFrame({"property_id": list(flats), "check_in": pd.Timestamp("2026-01-01")}), kind, lacks)


def test_a_lack_is_not_reported_when_another_source_covers_all_its_flats():
    earnings = source("earnings", "ab", "no_future_stays")
    reservations = source("reservations", "a", "fees_in_amounts", "no_cancellation_dates")
    feed = source("calendar", "b", "no_prices")

    assert uncovered_lacks(reservations, [earnings, reservations]) == ("no_cancellation_dates",)
    assert uncovered_lacks(earnings, [earnings, reservations]) == ("no_future_stays",)
    assert uncovered_lacks(earnings, [earnings, reservations, feed]) == ()
    assert uncovered_lacks(source("payouts", "b", "fees_in_amounts"), [feed]) == ("fees_in_amounts",)
