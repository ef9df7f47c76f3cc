import numpy as np
import pandas as pd
import pytest

from nightrate.infra.reports.backtest import backtest_page
from nightrate.infra.reports.backtest_text import verdict
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_day
from nightrate.models.evaluation.backtest import Backtest, score
from nightrate.models.evaluation.bias import bias_findings
from nightrate.models.evaluation.hindsight import Hindsight
from nightrate.models.evaluation.sale_chance import own_record, reliability, skill
from tests.logs import day, flat, log, stay

pytestmark = pytest.mark.slow


def replayed(stays, properties=None, *, nights=6, expected=0.75, price=100.0, weekly_discount=0.0):
    """Every night is priced alike, on a baseline of 100."""
    tables = log(stays, properties)
    prices = tables["properties"][["property_id", "currency"]].merge(
        pd.DataFrame({"stay_date": [day(night) for night in range(nights)]}), how="cross"
    )
    prices = prices.assign(
        as_of=day(0), price=price, expected_occupancy=expected, market_rate=100.0, anchor=1.0, day_signal=1.0
    )
    return Backtest.of([score(prices, day(0), Hindsight.from_tables(tables), weekly_discount)])


def month_of_bookings(**rates):
    """Each flat sells every other night of six weeks, booked over two weeks."""
    past = [stay(night, flat=name) for name in rates for night in range(-200, 0, 2)]
    later = [
        stay(night, flat=name, rate=rate + night % 3, lead=night - night // 3)
        for name, rate in rates.items()
        for night in range(0, 42, 2)
    ]
    return [*past, *later, stay(50, lead=0, flat=next(iter(rates)))], [flat(name) for name in rates]


def test_only_nights_that_were_open_and_are_over_score_the_chance_of_a_sale():
    result = replayed([stay(-90), stay(0), stay(1, status="blocked"), stay(3, lead=0)])
    assert result.open_nights[["lead", "sold"]].to_numpy().tolist() == [[2, 0], [3, 1]]
    assert result.overall["sale_brier"] == pytest.approx((0.75**2 + 0.25**2) / 2)
    assert result.overall["sale_bias"] == pytest.approx(0.25)


def test_with_several_rooms_the_chance_is_that_of_the_units_left():
    stays = [stay(-90), stay(0), stay(0), stay(0, lead=0)]
    result = replayed(stays, [flat(rooms=4)], expected=0.875)
    assert result.open_nights[["chance", "sold"]].to_numpy().tolist() == [[0.75, 0.5]]
    assert result.overall["sale_brier"] == pytest.approx((0.75**2 + 0.25**2) / 2)


def test_the_own_record_counts_nights_that_were_open_at_that_lead_and_is_shrunk_to_the_portfolios():
    early, late = [stay(night, lead=9) for night in range(-60, -30)], [stay(night, lead=1) for night in range(-30, 0)]
    tables = log([*early, *late, stay(-200, flat="b"), stay(5, lead=0)], [flat("a"), flat("b")])
    record = own_record(Hindsight.from_tables(tables).log, to_day(day(0)), 10)
    assert record[:, 0].tolist() == [0, 0]
    assert record[:, 3] == pytest.approx([(30 + 30 / 7) / 60, (30 / 7) / 210])
    assert record[0, 9] == pytest.approx((60 + 30 / 4) / 90)


def test_the_going_rate_is_that_of_short_stays_booked_in_the_next_two_weeks():
    recent, too_late, monthly = stay(2, rate=160, lead=5), stay(20, rate=900, lead=6), stay(3, 28, rate=30, lead=1)
    stays = [stay(-90), recent, stay(1, rate=200, lead=0), too_late, monthly]
    scores = replayed(stays, [flat(rooms=3)], nights=30, price=110.0).overall
    assert scores["booked_nights"] == 1
    figures = scores[["going_rate_bias", "baseline_bias", "recent_median_error"]]
    assert np.exp(figures).tolist() == pytest.approx([0.55, 0.5, 1.25])


def test_one_mispriced_property_is_named_although_the_portfolio_looks_sound():
    result = replayed(*month_of_bookings(a=99, b=99, **{"<i>": 199}), nights=42, expected=0.5)
    (finding,) = result.findings
    assert abs(result.overall["going_rate_bias"]) < 0.02
    assert (finding.code, finding.rows) == ("held_out_bias", 1)
    assert "50% below the rate paid for <i>." in finding.message
    assert result.by_lead["booked_nights"].to_dict() == {"0 to 6": 12, "7 to 13": 9, "14 to 29": 24, "30 to 41": 18}
    page = backtest_page(result, PricingConfig(), "")
    assert page.index("Take care") < page.index("<td>&lt;i&gt;") < page.index("<td>a") < page.index("Calibration of")
    assert "<i>" not in page


@pytest.mark.parametrize(
    ("price", "expected", "subjects", "headline"),
    [
        (100.0, np.nan, [], "No large bias was found."),
        (130.0, np.nan, [], "Prices are far from what guests paid."),
        (100.0, 0.95, ["chance of a sale"], "Take care: the chance of a sale"),
    ],
)
def test_an_agent_may_leave_the_rates_paid_but_not_misjudge_its_sales(price, expected, subjects, headline):
    result = replayed(*month_of_bookings(a=99), nights=42, expected=expected, price=price)
    assert [finding.subject for finding in result.findings] == subjects
    assert verdict(result).headline.startswith(headline)


@pytest.mark.parametrize("later", [stay(2, rate=300, lead=0), stay(40, lead=0), stay(0, 9, lead=0, rate=0)])
def test_a_stay_or_none_is_too_little_for_a_verdict(later):
    result = replayed([stay(-90), later])
    assert not result.findings
    assert "too few bookings" in backtest_page(result, PricingConfig(), "")


def test_guests_who_pay_the_agents_premium_are_no_bias():
    assert not replayed(*month_of_bookings(a=139), nights=42, expected=0.5, price=140.0).findings


def test_a_weekly_discount_is_no_bias():
    result = replayed([stay(-90), stay(1, 7, rate=80, lead=0)], weekly_discount=0.2)
    assert result.overall["going_rate_bias"] == pytest.approx(0)


def test_noise_among_many_properties_raises_no_finding():
    rng = np.random.default_rng(0)
    sales = pd.DataFrame(
        {"property_id": np.repeat(np.arange(300), 6).astype(str), "booked": rng.integers(28, size=1800)}
    )
    nothing = pd.DataFrame(columns=["as_of", "property_id", "week", "chance", "sold"], dtype=float)
    noise = rng.normal(0, 0.3, 1800)
    assert not bias_findings(sales.assign(as_of=day(0), baseline=noise, asked=noise), nothing)


def test_a_true_chance_lies_on_the_diagonal_and_beats_a_flat_record():
    rng = np.random.default_rng(0)
    nights = pd.DataFrame({"chance": rng.random(20_000), "own_record": 0.5, "week": np.arange(20_000) % 20})
    nights["sold"] = (rng.random(len(nights)) < nights["chance"]).astype(float)
    tenths, gain = reliability(nights, "chance"), skill(nights)
    assert tenths["sold"].tolist() == pytest.approx(np.arange(0.05, 1, 0.1), abs=0.03)
    assert 0.3 < gain.low < 1 - (1 / 6) / (1 / 4) < gain.high < 0.37
