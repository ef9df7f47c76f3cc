import numpy as np
import pandas as pd
import pytest

from nightrate.models.core.days import to_dates, to_day
from nightrate.models.history.public_holidays import country_code, holiday_nights, named_days, weekend_nights
from tests.logs import day, flat, log, priced, snapshot, stay

NIGHTS = pd.date_range(day(0), periods=365)
JULY_FOURTH = int(np.flatnonzero(NIGHTS.strftime("%m-%d") == "07-04")[0])


def festive(country, first, count):
    nights = to_day(pd.Timestamp(first)) + np.arange(count)
    return pd.DatetimeIndex(to_dates(nights[holiday_nights(country, nights)])).day.tolist()


def with_feed(country, holiday_rate=100):
    feed = [snapshot(night, 0.5, holiday_rate if night == JULY_FOURTH else 100) for night in range(365)]
    return log([], [flat(country=country)], market=feed)


@pytest.mark.parametrize(
    ("written", "code"),
    [("pt", "PT"), ("PRT", "PRT"), ("United States", "US"), ("de-by", "DE-BY"), ("Atlantis", None)],
)
def test_a_country_is_known_by_code_or_name(written, code):
    assert country_code(written) == code


@pytest.mark.parametrize(
    ("written", "code"),
    [
        ("DE-Bayern", "DE-BY"),
        ("gb-england", "GB-ENG"),
        ("Germany - Baden-Wurttemberg", "DE-BW"),
        ("DE-Augsburg", "DE-Augsburg"),
        ("US-New York", "US-NY"),
        ("Guinea-Bissau", "GW"),
        ("DE-Atlantis", None),
        ("DE-U", None),
    ],
)
def test_a_region_is_known_by_name_and_an_unknown_one_is_not_its_country(written, code):
    assert country_code(written) == code


def test_a_region_has_its_own_holidays():
    assert festive("DE-Bayern", "2026-01-04", 5) == [5, 6]  # Epiphany, a Tuesday
    assert festive("DE", "2026-01-04", 5) == []


@pytest.mark.parametrize(
    ("country", "nights"),
    [("PT", (4, 5)), ("Israel", (3, 4)), ("AE", (4, 5)), ("MY-Kelantan", (3, 4)), ("HK", (4, 5)), ("", (4, 5))],
)
def test_the_weekend_is_the_countrys_own(country, nights):
    assert weekend_nights(country) == nights


def test_a_long_weekend_follows_the_countrys_days_off():
    assert festive("EG", "2026-07-20", 9) == [22, 23, 24]  # Revolution Day, a Thursday


def names(country, first, last):
    named = named_days(country, to_day(pd.Timestamp(first)), to_day(pd.Timestamp(last)))
    return list(zip(pd.DatetimeIndex(to_dates(named["day"])).day, named["name"], strict=True))


def test_a_holiday_has_one_english_name_whatever_its_date():
    assert names("US", "2025-11-20", "2025-11-30") == [(27, "Thanksgiving Day")]
    assert names("US", "2026-07-03", "2026-07-04") == [(3, "Independence Day"), (4, "Independence Day")]
    assert names("PT", "2026-12-25", "2026-12-25") == [(25, "Christmas Day")]
    assert {name for _, name in names("MA", "2030-02-01", "2030-02-10")} == {"Eid al-Fitr"}
    assert names("Atlantis", "2026-01-01", "2026-12-31") == []


def test_a_holiday_takes_its_eve_and_its_long_weekend_along():
    assert festive("US", "2026-05-15", 16) == [22, 23, 24, 25]  # Memorial Day, a Monday
    assert festive("PT", "2026-06-08", 7) == [9, 10, 12, 13]  # Portugal Day, a Wednesday, and Saint Anthony's


def test_an_ordinary_swedish_sunday_is_no_holiday():
    assert festive("SE", "2026-09-01", 30) == []


@pytest.mark.parametrize("agent", ["stack", "demand"])
def test_a_holiday_is_dearer_while_rates_stand_still(agent):
    lift = priced(with_feed("US"), agent=agent)["price"] / priced(with_feed(None), agent=agent)["price"]
    assert lift[JULY_FOURTH] == pytest.approx(1.08, abs=0.02)
    assert lift[JULY_FOURTH + 14] == pytest.approx(1, abs=0.011)


@pytest.mark.parametrize(("shown", "expected"), [(100, 108), (105, 108), (130, 130)])
def test_what_rates_already_show_is_not_counted_twice(shown, expected):
    assert priced(with_feed("US", shown))["market_rate"][JULY_FOURTH] == pytest.approx(expected)


def test_without_a_feed_holidays_are_lifted_too():
    rate = priced(log([stay(night) for night in range(-300, 0, 2)], [flat(country="US")]))["market_rate"]
    assert rate[JULY_FOURTH] / rate[JULY_FOURTH + 7] == pytest.approx(1.08, abs=0.01)
