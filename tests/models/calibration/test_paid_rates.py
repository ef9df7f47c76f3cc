"""What paid rates say of a night's price: holidays, long stays, recent bookings and the host's base price."""

import numpy as np
import pandas as pd
import pytest

import nightrate
from benchmarks.real_logs import RESORT_DATES, going_rate
from nightrate.models.approval.explanation import explanation_of
from tests.logs import AS_OF, day, decided, flat, log, priced, stay

pytestmark = pytest.mark.slow

THANKSGIVING = [(pd.Timestamp(date) - AS_OF).days for date in ("2023-11-23", "2024-11-28", "2025-11-27")]


def steady(rate=lambda night: 100, name="a", first=-730):
    rng = np.random.default_rng(0)
    return [stay(n, 2, rate(n) * rng.lognormal(0, 0.04), rng.integers(60), name) for n in range(first, -2, 3)]


def with_stays(stays, special):
    taken = pd.IntervalIndex.from_tuples([(one["check_in"], one["check_out"]) for one in special], closed="both")
    return [one for one in stays if not taken.contains(one["check_in"]).any()] + special


def test_a_holiday_that_was_paid_double_is_asked_double_on_its_new_date():
    stays = with_stays(steady(), [stay(night - 1, 4, rate=200) for night in THANKSGIVING[:2]])
    prices, night = priced(log(stays, [flat(country="US")])), THANKSGIVING[2]

    assert prices["price"][night - 1 : night + 3].mean() == pytest.approx(200, rel=0.12)
    assert prices["price"][night - 9 : night - 5].mean() == pytest.approx(100, rel=0.1)
    assert prices["cause"][night] == "Thanksgiving Day"
    assert "(Thanksgiving Day)" in explanation_of(prices.iloc[night].to_dict()).sentence


def test_an_unnamed_event_must_be_paid_for_twice_and_a_slip_never_returns():
    def price_after(*paid):
        special = [stay(100 - 364 * years, 3, rate=rate) for years, rate in enumerate(paid, 1)]
        return priced(log(with_stays(steady(), special)))["price"][101]

    assert price_after(180, 180) > 155
    assert price_after(1000) < 115


def test_a_winter_let_by_the_month_does_not_set_the_nightly_price():
    winters = [stay(start + 31 * month, 30, rate=30) for start in (-575, -211) for month in range(4)]
    assert priced(log(with_stays(steady(), winters)))["price"].min() > 85


def test_paid_rates_are_read_before_the_hosts_stated_discounts():
    stays = [stay(n, 7, rate=90) for n in range(-700, -300, 8)] + [stay(n, 28, rate=70) for n in range(-290, -28, 29)]
    prices = priced(log(stays), weekly_discount=0.1, monthly_discount=0.3)
    np.testing.assert_allclose(prices["market_rate"] * prices["anchor"], 100, rtol=0.01)


def test_a_last_minute_discount_deeper_than_thetas_cap_is_kept():
    stays = [stay(n, rate=55, lead=1) if n % 3 == 0 else stay(n, lead=40) for n in range(-360, 0)]
    prices = priced(log(stays))["price"]
    assert prices[1] < 70
    assert prices[45] == pytest.approx(100, rel=0.06)


def test_on_the_resort_the_going_rate_is_unbiased_and_beats_the_recent_median(resort):
    tables = nightrate.read(resort)
    errors = pd.concat({as_of: going_rate(tables, as_of) for as_of in RESORT_DATES})
    assert (errors["price"].groupby(level=0).median().abs() < 0.1).all()
    size = errors.abs().groupby(level=0).median().mean()
    assert size["price"] <= size["recent"] == pytest.approx(0.204, abs=0.001)


@pytest.mark.parametrize("agent", ["demand", "stack", "hier_ts"])
def test_a_pinned_base_price_is_the_years_mean_whatever_the_log_and_the_horizon(agent):
    tables = log(steady(lambda night: 100 + 30 * np.sin(night / 58)), [flat(base_price=180, pin_base_price=True)])
    year, month = (priced(tables, agent=agent, horizon=horizon) for horizon in (365, 30))

    assert year["price"].mean() == pytest.approx(180, rel=0.005)
    assert year["price"].max() > 1.4 * year["price"].min()
    assert month["price"].tolist() == year["price"][:30].tolist()


def test_a_new_house_starts_near_its_base_price_and_approving_it_leaves_its_neighbours_alone():
    stays, homes = steady() + steady(name="b", first=-400), [flat(), flat("b"), flat("new", base_price=260)]
    first = priced(log(stays, homes), as_of=day(-1), agent="demand")
    new = first[first["property_id"] == "new"]
    approved = new.assign(status="approved", executed_price=new["price"])

    without, after = (priced(log(stays, homes, **more), agent="demand") for more in ({}, {"decisions": approved}))

    assert new["price"].mean() == pytest.approx(260, rel=0.06)
    assert (np.abs(after["price"] / without["price"] - 1) >= 0.03)[after["property_id"] != "new"].mean() < 0.05


def test_a_late_premium_does_not_grow_on_a_year_of_approved_prices():
    """The host's late guests paid 15% more of late. Then every guest pays the approved baseline."""
    leads = np.random.default_rng(0).choice([1, 5, 15, 40, 70], 1200)
    stays = [stay(n, rate=115 if leads[n] < 20 and n > -120 else 100, lead=leads[n]) for n in range(-730, 0, 2)]
    decisions, tonight = [], []
    for today in range(0, 361, 60):
        prices = priced(log(stays, **({"decisions": decisions} if decisions else {})), as_of=day(today), horizon=100)
        base = (prices["market_rate"] * prices["anchor"]).to_numpy()
        tonight.append(base[1] / base[70])
        for night in range(today, today + 130, 2):
            if 0 <= (booked := night - leads[night]) - today < 60:
                rate = base[leads[night]]
                stays.append(stay(night, rate=rate, lead=leads[night]))
                decisions.append(decided(night, 1, on=booked, executed=rate) | {"market_rate": rate, "price": rate})
    assert tonight[0] > 1.05
    assert max(tonight) < tonight[0] * 1.05
    assert base[70] == pytest.approx(100, rel=0.02)
