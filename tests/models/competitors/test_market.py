import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightrate.models.competitors.calendars import set_rates
from tests.logs import calibrated, day, flat, priced, stay
from tests.scraped_street import calendar, home, listing, town, weekends

pytestmark = pytest.mark.slow

STREET = [listing(n, km=n / 10) for n in range(5)]
WEEKEND = weekends(1) > 1


def occupancy(calendars, night):
    snapshots = calibrated(town([home()], STREET, calendars)).log.feed.snapshots
    return snapshots.loc[snapshots["night"] == (day(night) - pd.Timestamp(0)).days, "occupancy"].iloc[-1]


def two_streets(money=1.0):
    listings = [*STREET, *(listing(n, km=10) for n in range(5, 10))]
    prices = [90, 100, 110, 120, 900, 200, 200, 200, 200, 200]
    calendars = [calendar(n, weekends(money * p), closed=range(n, 300, 11)) for n, p in enumerate(prices)]
    return town([home(), home("b", km=10)], listings, calendars)


def test_each_property_has_the_robust_mean_of_its_own_set():
    rates = priced(two_streets()).groupby("property_id")["market_rate"].agg(list)
    assert rates["a"] == pytest.approx(weekends(105))
    assert rates["b"] == pytest.approx(weekends(200))


def test_prices_scale_with_money_and_ignore_row_order_and_later_scrapes():
    tables = two_streets()
    later = town([home()], [listing(0, on=1, minimum_nights=90)], [calendar(1, 500, on=1)])
    mixed = {name: rows.sample(frac=1, random_state=0) for name, rows in tables.items()}
    mixed |= {name: pd.concat([later[name], mixed[name]], ignore_index=True) for name in ("listings", "competitors")}
    prices = priced(tables, horizon=500)
    pd.testing.assert_frame_equal(priced(mixed, horizon=500), prices)
    assert priced(two_streets(0.37), horizon=500)["market_rate"].to_numpy() == pytest.approx(
        0.37 * prices["market_rate"]
    )


@settings(derandomize=True, database=None, max_examples=60, deadline=None)
@given(st.lists(st.integers(1, 1000), min_size=1, max_size=12), st.integers(0, 3))
def test_the_robust_mean_agrees_with_numpys_quartiles(prices, gaps):
    low, high = np.percentile(prices, [25, 75])
    inside = [price for price in prices if low - 1.5 * (high - low) <= price <= high + 1.5 * (high - low)]
    column = np.array([np.nan] * gaps + prices)[:, None]
    rate = set_rates(column, np.zeros(len(column), int), np.arange(len(column)), 1)
    assert rate.item() == pytest.approx(np.mean(inside))


@pytest.mark.parametrize(
    ("closed", "expected"),
    [(range(99, 103), 2 / 3), (range(365), 1 / 2), (range(90, 365), 1 / 2), (range(95, 125), 1 / 2)],
    ids=["a stay", "closed all year", "beyond the booking window", "a far block"],
)
def test_only_nights_that_were_on_sale_count_in_occupancy(closed, expected):
    assert occupancy([calendar(0), calendar(1, closed=[100]), calendar(2, closed=closed)], 100) == expected


def test_a_month_that_closed_between_two_scrapes_was_sold():
    now = [calendar(0), calendar(1, closed=range(95, 125))]
    assert occupancy([*now, calendar(1, on=-60)], 100) == 0.5
    assert occupancy([*now, calendar(1, on=-60, closed=range(95, 125))], 100) == 0


def test_a_closed_night_without_a_price_does_not_move_the_rate():
    cheap = weekends(80)
    cheap[20] = np.nan
    tables = town([home()], STREET, [calendar(0, cheap, closed=[20]), calendar(1, weekends(120))])
    assert priced(tables)["market_rate"].to_numpy() == pytest.approx(weekends(100), rel=1e-4)


@pytest.mark.parametrize("calendar_price", [np.nan, 140.0])
def test_without_nightly_prices_listings_give_the_level_and_occupancy_the_shape(calendar_price):
    busy = np.flatnonzero(WEEKEND | (np.abs(np.arange(365) - 200) < 9))
    calendars = [calendar(n, calendar_price, closed=busy if n < 3 else ()) for n in range(5)]
    rate = priced(town([home()], [row | {"price": 140} for row in STREET], calendars))["market_rate"]
    assert np.exp(np.log(rate).mean()) == pytest.approx(140, rel=0.01)
    assert rate[WEEKEND].mean() > 1.1 * rate[~WEEKEND].mean()
    assert rate[193:207].mean() > 1.05 * rate[263:277].mean()


def test_without_nightly_prices_own_bookings_shape_the_year():
    stays = [stay(night, 2, rate=200 if night > -180 else 100) for night in range(-360, -3, 3)]
    tables = town([home()], [row | {"price": 140} for row in STREET], [calendar(n, np.nan) for n in range(5)], stays)
    rate = priced(tables)["market_rate"]
    assert rate[250:300].mean() > 1.2 * rate[60:110].mean()


def test_a_listings_price_carries_over_from_the_scrape_before():
    listings = [*STREET, *(row | {"observed_on": day(-90), "price": 70} for row in STREET)]
    assert priced(town([home()], listings))["market_rate"].to_numpy() == pytest.approx(70)


def test_calendars_alone_make_a_market():
    tables = town([flat()], calendars=[calendar(0, weekends(80)), calendar(1, weekends(120))])
    assert priced(tables)["market_rate"].to_numpy() == pytest.approx(weekends(100))


def test_a_clusters_own_competitors_outrank_the_scrape():
    named = [calendar("x1", 60, cluster="x"), calendar("x2", 999, closed=range(365), cluster="x")]
    tables = town([home()], STREET, [*named, calendar(0, weekends(200))])
    assert priced(tables)["market_rate"].to_numpy() == pytest.approx(60)


@pytest.mark.parametrize("agent", ["stack", "demand"])
def test_a_night_that_fills_early_is_dearer_while_rates_stand_still(agent):
    def price(closed):
        calendars = [calendar(n, closed=[*range(3 + n, 30, 5), *(closed if n else ())]) for n in range(5)]
        return priced(town([home()], STREET, calendars), agent=agent)["price"][120]

    assert price([120]) > 1.1 * price([])
