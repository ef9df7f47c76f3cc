"""Peaks on the right nights, and exceptions that are not learned as normal. The usual rate is 100."""

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

import nightrate
from nightrate.models.core.config import PricingConfig
from nightrate.models.pricing.learning import learn
from tests.logs import AS_OF, day, flat, log, priced, stay

pytestmark = pytest.mark.slow


def offset(date):
    return (pd.Timestamp(date) - AS_OF).days


def nights_from(*starts, count):
    return {offset(start) + night for start in starts for night in range(count)}


def history(flats, peak=(), rate=100, closed=(), share=0.65, days=800, **columns):
    """Stays of one to three nights. The peak's nights are all sold, early and at `rate`."""
    rng, stays, names = np.random.default_rng(0), [], "abcdef"[:flats]
    for name in names:
        night = -days
        while night < 90:
            length, dear = rng.integers(1, 4), night in peak
            while any((n in peak) != dear for n in range(night, night + length)):
                length -= 1
            lead = rng.integers(60, 120) if dear else int(rng.exponential(25))
            if (dear or rng.random() < share) and night - lead < 0 and not {*range(night, night + length)} & {*closed}:
                stays.append(stay(night, length, (rate if dear else 100) * rng.lognormal(0, 0.03), lead, name))
            night += length
    return log(stays, [flat(name, max_price=2000, **columns) for name in names])


def year_of(tables, **config):
    return priced(tables, agent="demand", **config).groupby("stay_date")["price"].mean()


def test_a_new_year_package_is_near_its_price_on_each_of_its_nights():
    year = year_of(history(2, nights_from("2023-12-28", "2024-12-28", count=5), 500))
    assert year["2025-12-28":"2026-01-01"].between(425, 625).all()
    assert year[["2025-12-26", "2026-01-03"]].max() < 150


def test_carnival_moves_with_easter():
    starts = [pd.Timestamp(easter(year)) - pd.Timedelta(days=52) for year in (2024, 2025)]
    year = year_of(history(4, nights_from(*starts, count=6), 250, country="DE"))
    assert year["2026-02-12":"2026-02-17"].between(215, 320).all()
    assert year["2026-02-26":"2026-03-04"].mean() < 125


def test_two_houses_thanksgiving_is_30_percent_over_an_ordinary_week(resort):
    prices = nightrate.recommend(nightrate.read(resort.with_name("two-houses")), "2024-01-10")
    year = prices.groupby("stay_date")["price"].mean()
    assert year["2024-11-27":"2024-11-30"].mean() >= 1.3 * year["2024-11-13":"2024-11-16"].mean()


ONE_OFF = nights_from("2025-05-05", count=17)


def test_a_one_off_event_does_not_return_unless_the_host_confirms_it():
    tables, nights = history(4, ONE_OFF, 300), slice("2026-05-05", "2026-05-20")
    ordinary = year_of(history(4))[nights].mean()
    assert year_of(tables)[nights].mean() <= 1.1 * ordinary
    assert year_of(tables, confirm_events="2025-05-10")[nights].mean() > 2.5 * ordinary


def test_a_host_can_dismiss_an_event_that_came_twice():
    tables = history(4, nights_from("2023-09-14", "2024-09-12", count=4), 220)
    nights = slice("2025-09-11", "2025-09-14")
    assert year_of(tables)[nights].min() > 190
    assert year_of(tables, dismiss_events="x:2025-09-12")[nights].max() < 130


def test_a_pause_is_doubted_and_named():
    tables = history(1, closed=nights_from("2024-04-01", count=91), share=0.8, days=700)
    tables["reservations"] = tables["reservations"][tables["reservations"]["booked_on"] < day(-100)]
    usual = history(1, share=0.8, days=700)
    spring = [year_of(one, as_of=day(-100))["2025-04-01":"2025-06-30"].mean() for one in (tables, usual)]
    assert spring[0] == pytest.approx(spring[1], rel=0.05)
    (finding,) = learn(tables, day(-100), PricingConfig()).findings
    assert finding.property_id == "a" and "from 2024-0" in finding.message


def test_an_opening_discount_does_not_become_the_level():
    tables = log([stay(n, 3, rate=80, lead=n + 9 - i) for i, n in enumerate((-2, 6, 15))], [flat(base_price=100)])
    assert year_of(tables).mean() == pytest.approx(100, rel=0.06)


def test_a_new_flat_among_busy_ones_starts_at_its_base_price():
    tables = history(4, share=0.9)
    tables["properties"] = log([], [*map(flat, "abcd"), flat("new", base_price=100)])["properties"]
    assert priced(tables, agent="demand").query("property_id == 'new'")["price"].mean() == pytest.approx(100, rel=0.04)


def test_a_pinned_base_price_leaves_the_next_fortnight_near_it():
    year = year_of(history(4, share=0.9, base_price=100, pin_base_price=1))
    assert year.mean() == pytest.approx(100, rel=0.01) and year[:14].mean() > 85


def test_an_orphan_night_is_not_dearer_than_the_stays_around_it():
    tables = history(1, share=0.9, closed=range(40, 47))
    beside = log([stay(40, 3, rate=96, lead=45), stay(44, 3, rate=102, lead=50)])["reservations"]
    tables["reservations"] = pd.concat(
        [tables["reservations"], beside.assign(reservation_id=["x", "y"])], ignore_index=True
    )
    assert year_of(tables)[day(43)] <= 104


def test_studios_and_family_flats_each_get_the_weekend_premium_that_their_guests_paid():
    rng, premiums = np.random.default_rng(0), {"a": 1.0, "b": 1.0, "c": 1.5, "d": 1.5}
    stays = [
        stay(n, rate=100 * (premium if day(n).day_of_week in (4, 5) else 1), lead=rng.integers(40), flat=name)
        for name, premium in premiums.items()
        for n in range(-400, 0)
        if rng.random() < 0.6
    ]
    prices = priced(log(stays, [flat(name, bedrooms=3 * (name > "b")) for name in premiums]), agent="demand")
    weekend = prices["stay_date"].dt.day_of_week.isin([4, 5])
    means = prices.groupby(["property_id", weekend])[["market_rate", "price"]].mean()
    ratios = means.xs(True, level=1) / means.xs(False, level=1)
    assert ratios["market_rate"].to_dict() == pytest.approx(premiums, rel=0.03)
    assert ratios["price"][["a", "b"]].max() < 1.05 and ratios["price"][["c", "d"]].min() > 1.3


def test_a_weekend_premium_that_the_host_brought_in_last_year_outweighs_the_years_without_it():
    stays = [stay(n, rate=140 if n > -365 and day(n).day_of_week in (4, 5) else 100) for n in range(-1000, 0)]
    prices = priced(log(stays))
    weekday, weekend = prices.groupby(prices["stay_date"].dt.day_of_week.isin([4, 5]))["market_rate"].mean()
    assert 1.27 < weekend / weekday < 1.42


def test_a_night_beside_an_event_does_not_jump_to_its_premium_for_a_few_euros_more():
    def eve_after(paid):
        rates = {-364 * years + n: 250 if n > 100 else paid for years in (1, 2) for n in range(100, 104)}
        stays = [stay(night, rate=rates.get(night, 100), lead=70) for night in range(-800, 0)]
        prices = priced(log(stays))["price"]
        assert prices[101:104].min() > 220
        return prices[100]

    assert eve_after(130) == pytest.approx(eve_after(118), rel=0.15)


def test_dear_weeks_that_begin_on_one_saturday_do_not_put_their_whole_premium_on_that_night(resort):
    prices = nightrate.recommend(nightrate.read(resort), "2016-09-01").query("property_id == 'resort-A'")
    assert prices.set_index("stay_date")["price"]["2017-04-18":"2017-04-28"].max() < 100  # guests paid about 75


def test_new_years_eve_returns_on_its_date_whatever_the_first_few_bookings_paid(resort):
    prices = nightrate.recommend(nightrate.read(resort), "2016-05-08").query("property_id == 'resort-A'")
    week = prices.set_index("stay_date")["price"]["2016-12-26":"2017-01-01"]
    assert week["2016-12-29"] < 60 and 100 < week["2016-12-31"] < 250  # last year, most paid 136 or 225
