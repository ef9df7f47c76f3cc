from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.new_homes import against_peers, homes_in, scrape_of
from tests.logs import flat, log, priced

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="needs ../shared/data")


@cache
def scrape(town):
    return scrape_of(DATA / town)


def new_flats_prices(town, as_of, latitude, longitude, **config):
    home = flat(currency="USD", bedrooms=1, latitude=latitude, longitude=longitude)
    return priced(log([], [home]) | scrape(town), pd.Timestamp(as_of), **config).set_index("stay_date")


@pytest.mark.parametrize(
    ("town", "as_of", "place", "level"),
    [("jersey-city", "2019-04-28", (40.72, -74.045), 150), ("albany", "2026-02-16", (42.655, -73.765), 95)],
)
def test_a_new_flats_prices_follow_weekends_and_seasons(town, as_of, place, level):
    prices = new_flats_prices(town, as_of, *place)
    price = prices["price"]
    weekend, month = price.index.day_of_week.isin([4, 5]), price.index.month
    assert prices["market_rate"].median() == pytest.approx(level, rel=0.15)
    assert price[weekend].mean() > 1.01 * price[~weekend].mean()
    assert price[month == 7].mean() > 1.05 * price[month == 2].mean()


def test_the_settings_of_a_competitor_set_reach_the_price():
    town = ("albany", "2026-02-16", 42.655, -73.765)
    usual, narrow = new_flats_prices(*town), new_flats_prices(*town, competitor_set_size=8)
    assert abs(narrow["market_rate"].median() / usual["market_rate"].median() - 1) > 0.01


def test_a_new_large_home_is_priced_like_its_likes():
    """Five-bedroom homes' calendars ask up to 85% more than their listed prices, so no price is within 25% of both."""
    homes = homes_in("jersey-city")
    prices = priced(log([], homes.to_dict("records")) | scrape("jersey-city"), pd.Timestamp("2019-04-28"))
    off = against_peers(homes, prices, scrape("jersey-city"))
    assert off.query("bedrooms < 5")[["listed", "calendar"]].abs().max(axis=None) < 0.25
    assert np.sqrt((1 + off["listed"]) * (1 + off["calendar"])).between(0.75, 1.25).all()
