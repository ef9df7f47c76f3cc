import numpy as np
import pytest

from nightrate.models.competitors.calendars import market_from
from tests.logs import calibrated, day, decided, flat, listed, log, priced, snapshot, stay

STEADY = [stay(night) for night in range(-300, 0, 2)]


def mean_price(tables):
    return priced(tables).groupby("property_id")["price"].mean()


def test_the_market_rate_is_the_feeds_latest():
    market = [snapshot(2, 0.5, 80, on=-7), snapshot(2, 0.5, 130, on=0), snapshot(2, 0.5, 500, on=1)]
    assert priced(log(STEADY, market=market))["market_rate"][2] == 130


def test_beyond_the_feed_the_season_goes_on_at_the_feeds_level():
    def season(night):
        return 1 + 0.3 * np.sin(2 * np.pi * night / 365.25)

    stays = [stay(night, rate=100 * season(night)) for night in range(-730, 0, 2)]
    rates = priced(log(stays, market=[snapshot(night, 0.6, 200 * season(night)) for night in range(60)]))["market_rate"]
    np.testing.assert_allclose(rates, 200 * season(np.arange(365)), rtol=0.07)


def test_a_weekend_premium_shows_through_stays_of_several_nights():
    def nightly(night):
        return 130 if day(night).day_of_week in (4, 5) else 100

    stays = [stay(n, nights=3, rate=np.mean([nightly(n + i) for i in range(3)])) for n in range(-600, -3, 4)]
    rates = priced(log(stays), horizon=14)["market_rate"]
    np.testing.assert_allclose(rates / rates[0], [nightly(night) / 100 for night in range(14)], rtol=0.04)


@pytest.mark.parametrize("days_of_feed", [0, 300])
def test_far_nights_are_not_discounted_for_looking_empty(days_of_feed):
    market = [
        snapshot(on + lead, 0.65 * np.exp(-lead / 40), on=on)
        for on in range(0, -days_of_feed - 1, -7)
        for lead in range(150)
    ]
    np.testing.assert_allclose(priced(log(STEADY[-5:], market=market))["day_signal"][30:], 1, atol=0.025)


def test_a_night_that_fills_early_is_dearer():
    market = [snapshot(lead, 0.9 if lead == 50 else 0.65 * np.exp(-lead / 40)) for lead in range(150)]
    signal = priced(log(STEADY[-5:], market=market))["day_signal"]
    assert signal[50] > signal[49] + 0.05


def test_a_property_without_bookings_takes_its_calendar_its_base_price_or_its_peers():
    properties = [
        flat(bedrooms=1),
        flat("based", base_price=160),
        flat("listed", base_price=160, cluster_id="y"),
        flat("alone", base_price=70, cluster_id="z"),
    ]
    prices = mean_price(log(STEADY, properties, rates=[listed(night, 220, flat="listed") for night in range(365)]))
    np.testing.assert_allclose(prices[["a", "based", "alone"]], [100, 160, 70], rtol=0.04)
    assert prices["listed"] == pytest.approx(220, rel=0.05)

    peers = mean_price(log(STEADY, [flat(bedrooms=1), flat("twin", bedrooms=1), flat("villa", bedrooms=4)]))
    assert peers["twin"] == pytest.approx(100, rel=0.04)
    assert peers["villa"] > 150


def test_paid_rates_outweigh_the_base_price_and_the_hosts_anchor_outweighs_both():
    assert mean_price(log(STEADY, [flat(base_price=300)]))["a"] == pytest.approx(100, rel=0.03)
    assert calibrated(log(STEADY, [flat(anchor=1.3)])).theta["anchor"][0] == 1.3


@pytest.mark.parametrize("uploaded", [False, True])
@pytest.mark.parametrize("paid", [112, 101])
def test_our_own_premium_does_not_come_back_as_the_market_rate(paid, uploaded):
    ours = range(-150, 0)
    stays = [stay(night, rate=paid if night in ours else 100) for night in range(-300, 0, 2)]
    echo = {"rates": [listed(night, 112, on=night - 49) for night in ours]} if uploaded else {}

    prices = priced(log(stays, decisions=[decided(night, 1.12, on=night - 50) for night in ours], **echo))

    assert (prices["market_rate"] * prices["anchor"]).mean() == pytest.approx(100, rel=0.015)


def test_competitors_become_a_market_without_their_outliers():
    night = {"cluster_id": "x", "observed_on": day(0), "stay_date": day(3)}
    rows = [
        {**night, "listing_id": str(n), "price": price, "available": n < 2}
        for n, price in enumerate([90, 100, 110, 120, 2000, None])
    ]
    tables = log(STEADY, competitors=rows)

    assert market_from(tables["competitors"])[["occupancy", "rate"]].to_numpy().tolist() == [[4 / 6, 105]]
    assert priced(tables)["market_rate"][3] == 105
