import numpy as np
import pandas as pd
import pytest

from nightrate.infra.readers.inbox import merge, read_inbox
from nightrate.infra.readers.options import ReadOptions
from nightrate.models.core.as_of import known_on
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_day
from nightrate.models.core.errors import DataError, UsageError
from nightrate.models.evaluation.backtest import backtest, score
from nightrate.models.evaluation.baselines import additive_pickup, blended_rate, rate_last_year, suggestion_measures
from nightrate.models.evaluation.hindsight import Hindsight
from nightrate.models.history.log import Log
from tests.logs import day, flat, listed, log, stay

pytestmark = pytest.mark.slow

TODAY = to_day(day(0))


def ending(after):
    """A last-minute stay, which shows that the log reaches this night."""
    return stay(after, lead=0)


def suggested(prices, expected=np.nan):
    nights = pd.DataFrame({"stay_date": [day(night) for night in range(len(prices))], "price": prices})
    factors = {"market_rate": 100.0, "anchor": 1.0, "day_signal": 1.0}
    return nights.assign(property_id="a", as_of=day(0), currency="EUR", expected_occupancy=expected, **factors)


def test_pickup_adds_what_recent_nights_gained_from_the_same_lead():
    past = [stay(night, lead=1) for night in range(-56, 0)]
    books = [stay(1), stay(2, status="cancelled", cancelled=1), stay(0, lead=0)]
    hindsight = Hindsight.from_tables(log([*past, *books, ending(5)], [flat(rooms=4)]))
    assert additive_pickup(hindsight.log, TODAY, 4).tolist() == [[0, 0.5, 0.5, 0.25]]


def test_the_blend_moves_last_year_to_this_years_level_and_meets_the_books_halfway():
    stays = [stay(-500, 200, rate=100), stay(-56, 56, rate=120), stay(1, rate=270), stay(0, rate=500, lead=0)]
    hindsight = Hindsight.from_tables(log([*stays, ending(5)]))
    assert rate_last_year(hindsight, TODAY, 2)[0] == pytest.approx([100, 100])
    assert blended_rate(hindsight, TODAY, 2)[0] == pytest.approx([120, 180])


def test_no_baseline_sees_past_its_morning():
    rng = np.random.default_rng(0)
    stays = [
        stay(
            night,
            rate=rng.integers(80, 160),
            lead=lead,
            **({"status": "cancelled", "cancelled": night - 1} if gone else {}),
        )
        for night in range(-450, 400)
        for lead, gone in zip(rng.integers(2, 90, 2), rng.random(2) < 0.2, strict=True)
    ]
    tables = log(stays, [flat(rooms=3)])
    later = Hindsight.from_tables(tables)
    then = Hindsight(Log.from_tables(known_on(tables, day(0)), day(0), 380), later.start, day(0))
    np.testing.assert_allclose(additive_pickup(later.log, TODAY, 380), additive_pickup(then.log, TODAY, 380))
    for baseline in (rate_last_year, blended_rate):
        np.testing.assert_allclose(baseline(later, TODAY, 380), baseline(then, TODAY, 380))


def test_blocked_and_unfinished_nights_are_not_scored_and_earlier_sales_met_no_suggestion():
    stays = [stay(-90), stay(0, rate=400), stay(1, status="blocked"), stay(3, rate=125, lead=0)]
    hindsight = Hindsight.from_tables(log(stays, rates=[listed(2, 110)]))
    scores = score(suggested([100.0] * 6, expected=0.75), day(0), hindsight).scores
    assert (scores["nights"], scores["sold_units"], scores["unsold_units"]) == (3, 1, 1)
    assert scores["occupancy_error"] == pytest.approx((0.25 + 0.75 + 0.25) / 3)
    assert scores["rate_error"] == pytest.approx(np.log([4, 1.25]).mean())
    assert scores["booking_regret"] == pytest.approx(0.2)
    assert scores["price_decrease_recall"] == 1


def test_the_suggestion_measures_match_a_hand_count():
    sold = pd.DataFrame({"price": [50, 80, 100, 120, 90], "rate": 100, "asked": [100, 100, 100, 100, np.nan]})
    unsold = pd.DataFrame({"price": [90, 110, 90], "asked": [100, 100, np.nan], "units": [3, 1, 7]})
    assert list(suggestion_measures(sold, unsold).values()) == pytest.approx([3 / 4, 3 / 5, 2 / 5, 2 / 3, 0.1])
    without_rates = suggestion_measures(sold, unsold.assign(asked=np.nan))
    assert [name for name, x in without_rates.items() if not np.isnan(x)] == ["price_increase_recall", "booking_regret"]


@pytest.mark.parametrize(("nights", "count", "history"), [(116, 1, 56), (300, 4, 120), (800, 4, 420)])
def test_default_dates_have_history_before_and_a_finished_horizon_after(nights, count, history):
    far_ahead = stay(200, lead=230)
    dates = Hindsight.from_tables(log([stay(-nights), ending(-1), far_ahead])).replay_dates([], 60)
    assert (len(dates), dates[0], dates[-1]) == (count, day(history - nights), day(-60))


def test_a_short_log_and_a_date_outside_the_log_are_refused():
    tables = log([stay(-100), ending(-1)])
    with pytest.raises(DataError, match="shorten --horizon"):
        backtest(tables, [], PricingConfig(horizon=60))
    for offset in (-100, 0):
        with pytest.raises(UsageError, match="cannot be replayed"):
            backtest(tables, [day(offset)], PricingConfig(horizon=60))


def test_the_baselines_on_the_resort_match_an_independent_calculation(resort):
    tables = merge(read_inbox(resort, ReadOptions()).files)
    stays = tables["reservations"]
    tables["reservations"] = stays[(stays["check_out"] > stays["check_in"]) & (stays["amount"] >= 0)]
    dates = ["2016-11-01", "2017-02-01", "2017-05-01", "2017-06-15"]
    scores = backtest(known_on(tables, day(0)), dates, PricingConfig(agent="stack", horizon=60)).scores
    assert scores["pickup_error"].tolist() == pytest.approx([0.112, 0.131, 0.105, 0.077], abs=6e-4)
    assert scores["last_year_error"].tolist() == pytest.approx([0.188, 0.145, 0.216, 0.184], abs=6e-4)
