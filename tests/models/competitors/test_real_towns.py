from pathlib import Path

import pandas as pd
import pytest

from nightrate.infra.readers.channels.scrapes import read_scrape
from tests.logs import flat, log, priced

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="needs ../shared/data")


def new_flats_prices(town, as_of, latitude, longitude, **config):
    tables = log([], [flat(currency="USD", bedrooms=1, latitude=latitude, longitude=longitude)])
    for table, file in (("competitors", "calendar.csv.gz"), ("listings", "listings.csv.gz")):
        tables[table] = pd.concat([read_scrape(path, table) for path in (DATA / town).rglob(file)], ignore_index=True)
    return priced(tables, pd.Timestamp(as_of), **config).set_index("stay_date")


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
