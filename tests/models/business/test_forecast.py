import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nightrate
from nightrate.models.business import sales
from nightrate.models.business.forecast import PAID_SHARE
from nightrate.models.business.outlook import outlook
from nightrate.models.business.ranges import with_ranges, with_totals
from nightrate.models.core.as_of import known_on
from nightrate.models.core.errors import UsageError
from nightrate.models.evaluation.backtest import beside_outcomes, revenue_scores
from nightrate.models.history.log import Log
from tests.known_theta import AS_OF  # 1 June, so July's nights are 30 to 60
from tests.logs import day, flat, flat_prices, log, stay

MONEY = ["on_the_books", "revenue", "low", "high", "last_year", "budget", "after_costs"]


def forecast(tables, as_of=AS_OF, months=2, **columns):
    return with_totals(outlook(known_on(tables, as_of), flat_prices(tables, **columns), as_of, months).months)


def every_other_night(name="a", last=0, **others):
    return [stay(night, lead=5, flat=name, **others) for night in range(-420, last, 2)]


def test_a_month_is_its_books_plus_the_mean_of_the_model_and_the_record():
    tables = log([*every_other_night(), stay(28, 4, rate=150)])
    july = forecast(tables, expected_occupancy=0.5).iloc[1]
    assert july[["on_the_books", "last_year"]].tolist() == [300, 1500]
    assert july["revenue"] == pytest.approx(300 + 29 * 50 * PAID_SHARE, rel=0.01) and july[
        "occupancy"
    ] == pytest.approx(0.53, abs=0.01)
    assert 300 < july["low"] < july["revenue"] < july["high"] < 300 + 29 * 100
    # The model has a little more than its 40% of the weight, since the record of one flat is short.
    dearer = forecast(tables, expected_occupancy=0.5, price=200.0).iloc[1]
    assert 0.4 < (dearer["revenue"] - july["revenue"]) / (29 * 50 * PAID_SHARE) < 0.5


def test_without_a_model_or_prices_the_record_alone_forecasts():
    july = forecast(log(every_other_night(rate=80)), nights=0).iloc[1]
    assert july["revenue"] == pytest.approx(31 * 40 * PAID_SHARE, rel=0.02)


def test_a_month_that_is_sold_or_blocked_is_certain():
    tables = log([*every_other_night(), stay(30, 20), stay(35, 2, rate=70), stay(50, 11, lead=60, status="blocked")])
    assert forecast(tables).iloc[1][["on_the_books", "revenue", "low", "high", "occupancy"]].tolist() == [
        *[2140] * 4,
        1,
    ]


def test_the_usual_cancellations_come_off_the_books():
    past = [stay(night, lead=90) for night in range(-364, 0)]
    past = [
        one | {"status": "cancelled", "cancelled_on": one["check_in"]} if at % 4 == 0 else one
        for at, one in enumerate(past)
    ]
    july = forecast(log([*past, stay(30, 31)]), expected_occupancy=0.75).iloc[1]
    assert july["on_the_books"] == 3100 and july["revenue"] == pytest.approx(0.75 * 3100, rel=0.01)
    assert july["low"] < july["revenue"] < july["high"]


def test_a_flat_that_has_fallen_silent_is_not_expected_to_fill():
    stays = [*every_other_night("a", last=-90), *every_other_night("b"), *every_other_night("c")]
    silent, busy = forecast(log(stays, [flat(name) for name in "abc"]))["revenue"][[1, 3]]
    assert silent < busy / 20


def test_a_flat_with_no_booking_yet_counts_in_full_only_if_it_is_set_up_to_sell():
    properties = [flat("a"), flat("b"), flat("c", base_price=100), flat("d", cluster_id="new town")]
    old, waiting, set_up, pioneer = forecast(log(every_other_night(), properties)).iloc[1:8:2].itertuples()
    assert [set_up.revenue, pioneer.revenue] == pytest.approx([old.revenue] * 2, rel=0.02)
    # Half an opening a year gives a chance of 6% by mid-July, so nothing is the likeliest result.
    assert waiting.revenue == pytest.approx(0.06 * old.revenue, rel=0.05) and waiting.low == 0
    growing = [*every_other_night(), *(stay(-9, flat=name) for name in "cd")]
    properties[3] = flat("d")
    assert forecast(log(growing, properties))["revenue"][3] > 3 * waiting.revenue


def test_a_flat_that_may_have_closed_has_a_range_from_nothing_to_a_usual_month():
    stays = [*every_other_night("a", last=-20), *every_other_night("b"), *every_other_night("c")]
    doubtful, busy = forecast(log(stays, [flat(name) for name in "abc"])).iloc[[1, 3]].itertuples()
    assert 0.2 < doubtful.revenue / busy.revenue < 0.8
    assert doubtful.low < 0.15 * busy.revenue and doubtful.high > 0.9 * busy.revenue


def test_a_busy_hotel_whose_export_is_a_few_days_late_is_still_expected_to_fill():
    hotel = log([stay(night, lead=2) for night in range(-100, -3)] * 10, [flat(rooms=20)])
    assert forecast(hotel)["occupancy"][1] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("modelled", [1.0, 0.5], ids=["blind to the link", "allowing for it"])
def test_a_house_and_its_room_are_expected_to_sell_each_night_once(modelled):
    stays = [stay(night, lead=5, flat="ab"[night % 2]) for night in range(-420, 0)]
    july = forecast(log(stays, [flat("a"), flat("b", part_of="a")]), expected_occupancy=modelled).iloc[-1]
    assert july["revenue"] == pytest.approx(3100 * PAID_SHARE, rel=0.1)


def test_the_current_month_has_its_past_nights_and_the_costs_come_off():
    tables = log([stay(-2, 5), stay(3, 27, status="blocked")], [flat(cost_per_night=10, cost_per_stay=50)])
    june = forecast(tables, as_of=day(10)).iloc[0]
    assert june[["month", "on_the_books", "revenue", "after_costs"]].tolist() == [AS_OF, 300, 300, 240]
    assert np.isnan(june["last_year"])


def test_totals_are_by_currency_and_their_range_is_narrower_than_the_sum(monkeypatch):
    budget = [{"property_id": "a", "month": day(30), "revenue": 900}]
    properties = [flat("a"), flat("b"), flat("c", currency="GBP")]
    tables = log([one for name in "abc" for one in every_other_night(name)], properties, budget=budget)
    rows = forecast(tables)
    july = rows[rows["month"] == day(30)]
    each, (euros, pounds) = july.iloc[:2], (july[july["property_id"].isna()].iloc[at] for at in range(2))
    assert (euros["revenue"], euros["budget"]) == (each["revenue"].sum(), 900)
    assert each["low"].sum() < euros["low"] < euros["high"] < each["high"].sum()
    pd.testing.assert_series_equal(pounds[MONEY], july.iloc[2][MONEY], check_names=False)
    monkeypatch.setattr(sales, "PROPERTIES_AT_ONCE", 1)
    pd.testing.assert_frame_equal(forecast(tables), rows)


STAYS = st.builds(
    stay,
    st.integers(-400, 80),
    st.integers(1, 40),
    st.integers(20, 300),
    st.integers(0, 120),
    st.sampled_from("ab"),
    st.sampled_from(["confirmed", "confirmed", "blocked", "cancelled"]),
    st.none(),
)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.lists(STAYS, max_size=25), st.integers(1, 3), st.integers(0, 40))
def test_any_log_has_an_ordered_range_that_scales_with_its_money(stays, rooms, later):
    properties = [flat("a", rooms=rooms), flat("b")]
    rows = forecast(log(stays, properties), day(later))
    assert (rows["on_the_books"] <= rows["low"] + 1e-6).all()
    assert rows["revenue"].between(rows["low"], rows["high"]).all() and rows["occupancy"].dropna().between(0, 1).all()
    doubled = [one | {"amount": 2 * one["amount"]} for one in reversed(stays)]
    twice = forecast(log(doubled, properties), day(later), price=200.0, market_rate=200.0)
    np.testing.assert_allclose(twice[MONEY], 2 * rows[MONEY], atol=1e-4)


def test_the_score_compares_finished_months_with_the_books_plus_recent_pickup():
    tables = log([*every_other_night(last=30), stay(30, 2, lead=5), stay(70, lead=5)])
    known = known_on(tables, AS_OF)
    months = with_ranges(outlook(known, flat_prices(tables), AS_OF, 3).months)
    rows = beside_outcomes(months, known, AS_OF, Log.from_tables(tables, day(70), 1))
    assert rows["actual"].tolist() == [1500, 200] and rows["pickup"].tolist() == [300 + 25 * 50, 31 * 50]
    scores = revenue_scores(rows)
    assert scores["revenue_pickup_error"] == pytest.approx(1400 / 1700) and scores["revenue_coverage"] == 0.5


def test_the_function_counts_a_free_stay_at_nothing_and_knows_no_later_booking():
    stays = [*every_other_night(), stay(3, 2, rate=0), stay(8, 2, rate=120), stay(20, 5, lead=3)]
    rows = nightrate.forecast(log(stays), AS_OF)
    assert list(rows)[:4] == ["property_id", "month", "currency", "on_the_books"]
    assert list(rows)[4:10] == ["revenue", "low", "high", "occupancy", "last_year", "budget"]
    assert rows["month"].tolist() == 2 * list(pd.date_range(AS_OF, periods=12, freq="MS"))
    assert rows["on_the_books"][0] == 240 and rows["revenue"][1] == pytest.approx(1550, rel=0.2)
    pd.testing.assert_frame_equal(nightrate.forecast(log(stays[:-1]), AS_OF, months=2)[:2], rows[:2])
    with pytest.warns(UserWarning) as doubts:
        budget = [{"property_id": "nowhere", "month": "2025-06", "revenue": 900}]
        nightrate.forecast(log(stays, [flat(cost_per_night=-5, tags=["pool", "view"])], budget=budget), AS_OF, 1)
    assert ["cost_per_night is -5" in str(doubts[0].message), "nowhere" in str(doubts[1].message)] == [True, True]
    for months in (0, 37, 1.5, "3"):
        with pytest.raises(UsageError, match="from 1 to 36"):
            nightrate.forecast(log(stays), AS_OF, months)
