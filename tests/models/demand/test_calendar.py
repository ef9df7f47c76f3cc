"""A host who charged 100 for every night, and whose log shows only how early each night sold."""

import numpy as np
import pandas as pd
import pytest

from nightrate.models.approval.explanation import explanation_of
from tests.logs import day, flat, log, priced, snapshot, stay

pytestmark = pytest.mark.slow

FLATS = list("abcdef")
FESTIVAL, SUMMER = range(200, 203), range(60, 120)  # nights from today, and every 364 nights before


def pull(night):
    """How many times more guests than usual ask for the night."""
    working_week = 2.0 if day(night).day_of_week in (1, 2) else 0.8
    return working_week * (8 if night % 364 in FESTIVAL else 3 if night % 364 in SUMMER else 1)


def bookings():
    """The first guest to ask gets the night. Guests look 30 days ahead on average."""
    rng, stays = np.random.default_rng(0), []
    for night in range(-730, 365):
        for name in FLATS:
            leads = rng.exponential(30, rng.poisson(0.7 * pull(night))).astype(int)
            if len(leads) and leads.max() > night:
                stays.append(stay(night, lead=leads.max(), flat=name))
    return stays


STAYS = bookings()


def prices_of(stays=STAYS, **others):
    prices = priced(log(stays, [flat(name) for name in FLATS], **others), agent="demand")
    return prices[prices["property_id"] == "a"].reset_index(drop=True)


@pytest.fixture(scope="module")
def year():
    return prices_of()


def weekday_of(nights, number):
    return [night for night in nights if day(night).day_of_week == number]


def test_a_season_that_sold_early_is_dearer_though_the_host_never_raised_it(year):
    assert year["price"][70:110].mean() > 1.25 * year["price"][250:350].mean()
    assert "This season sells early" in set(year["demand_reason"][70:110])


def test_a_business_towns_dear_nights_are_tuesday_and_wednesday(year):
    tuesdays, saturdays = (weekday_of(range(230, 350), number) for number in (1, 5))
    assert year["price"][tuesdays].mean() > 1.2 * year["price"][saturdays].mean()
    assert year["cause"][tuesdays].mode()[0] == "Tuesdays sell early"


def test_a_festival_that_sold_out_early_twice_is_dear_before_anyone_has_booked_it(year):
    assert year["price"][200:203].mean() > 1.3 * year["price"][[172, 173, 174, 221, 222, 223]].mean()
    assert "Sold early in both past years" in explanation_of(year.iloc[201].to_dict()).sentence


def test_a_night_that_fills_early_in_the_hosts_own_flats_goes_up_at_once(year):
    sisters = [stay(280, lead=281 + 2 * number, flat=name) for number, name in enumerate(FLATS[1:5])]
    after = prices_of(STAYS + sisters)
    assert after["price"][280] > 1.3 * year["price"][280]
    assert after["demand_reason"][280] == "Filling faster than usual"


@pytest.mark.parametrize("stays", [STAYS, STAYS[:1]], ids=["an old host", "a new host"])
def test_a_night_that_fills_early_in_the_market_goes_up_at_once(stays):
    def market(early):
        usual = [(on, lead, 0.65 * np.exp(-lead / 40)) for on in range(-140, 1, 7) for lead in range(200)]
        return [snapshot(on + lead, early if (on, lead) == (0, 150) else share, on=on) for on, lead, share in usual]

    usual, early = (prices_of(stays, market=market(share)) for share in (0.015, 0.7))
    assert early["price"][150] > 1.3 * usual["price"][150]
    assert early["demand_reason"][150] == "The market is filling early"


def test_without_market_data_no_explanation_speaks_of_a_market(year):
    said = [explanation_of(night) for night in year.to_dict("records")[::3]]
    words = pd.Series([*year["cause"], *(why.sentence for why in said), *(s.label for why in said for s in why.steps)])
    assert not words.str.contains("market", case=False).any()
    assert all(why.steps[-1].total == why.price for why in said)


def test_the_factors_still_multiply_to_the_price(year):
    product = year[["market_rate", "anchor", "day_signal", "arm"]].prod(axis=1)
    np.testing.assert_allclose(product, year["price"], atol=0.5)


def test_busy_nights_far_ahead_get_a_longer_minimum_stay_if_asked_for_and_if_guests_stay_long():
    def min_stays(stays, **config):
        return priced(log(stays, [flat(name) for name in FLATS]), agent="demand", **config)["min_stay"][:365]

    longer = [
        one | {"check_out": one["check_in"] + pd.Timedelta(days=3)} for one in STAYS if one["check_in"].day % 3 == 0
    ]
    suggested = min_stays(longer, suggest_min_stay=True)
    assert (suggested[70:110] == 2).mean() > 0.3
    assert (suggested[:45] == 1).all()
    assert (suggested[250:] == 1).mean() > 0.9
    assert (min_stays(longer) == 1).all()
    assert (min_stays(STAYS, suggest_min_stay=True) == 1).all()


def test_an_export_of_finished_stays_alone_is_not_taken_for_a_slump(year):
    finished = prices_of([one for one in STAYS if one["check_out"] <= day(0)])
    assert finished["price"][150:].mean() == pytest.approx(year["price"][150:].mean(), rel=0.05)
