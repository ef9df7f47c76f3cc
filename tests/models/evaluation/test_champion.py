import re

import numpy as np
import pandas as pd
import pytest

from nightrate.infra.readers.frames import from_frames
from nightrate.models.calibration.theta import Sample, fitted_slopes
from nightrate.models.core.config import PricingConfig
from nightrate.models.evaluation import holdout
from nightrate.models.evaluation.bootstrap import MOST_ROWS, coefficient_intervals
from nightrate.models.evaluation.champion import carry_over, judge
from nightrate.models.evaluation.holdout import held_out_metrics, hold_out
from nightrate.models.pricing import pipeline
from tests.known_theta import AS_OF, known_theta_log
from tests.logs import calibrated, day, decided, flat, log, priced, stay

pytestmark = pytest.mark.slow

STACK, DEMAND = PricingConfig(agent="stack"), PricingConfig(agent="demand")


@pytest.fixture(scope="module")
def tables():
    return from_frames(known_theta_log(flats=5, days=200))


def held(tables, as_of=AS_OF, config=STACK):
    return hold_out(tables, pipeline.calibrate_tables(tables, as_of, config), config)


def verdict(old, new):
    return judge(held(new), held(old, day(-1)).model)


def scaled(tables, factor, chosen):
    stays = tables["reservations"]
    return {**tables, "reservations": stays.assign(amount=stays["amount"] * np.where(chosen(stays), factor, 1))}


def carried(old, new, config=DEMAND, old_method=DEMAND):
    """Tonight's prices by the champion alone, by tonight's model, and by the champion that is kept."""
    before, now = calibrated(old), calibrated(new)
    champion, tonight = pipeline.fit_model(before, old_method), pipeline.fit_model(now, config)
    pairs = (champion, before), (tonight, now), (carry_over(champion, tonight), now)
    return [
        pipeline.price(model, pipeline.nights_to_price(fit, 90)).set_index("property_id")["price"]
        for model, fit in pairs
    ]


def test_the_twin_has_not_seen_the_stays_that_judge_it(tables):
    dearer = scaled(tables, 1.5, lambda stays: stays["booked_on"] >= day(-28))
    plain, raised = (held_out_metrics(held(t), calibrated(t)) for t in (tables, dearer))
    assert plain["held_out_stays"] == (tables["reservations"]["booked_on"] >= day(-28)).sum()
    assert plain["held_out_median_log_error"] < 0.05
    assert raised["held_out_bias"] == pytest.approx(plain["held_out_bias"] - np.log(1.5))


def test_occupancy_error_is_that_of_the_forecast_made_four_weeks_ago(tables):
    forecast = priced(tables, day(-28), agent="demand", horizon=28).query("available")
    stays = tables["reservations"].merge(forecast, on="property_id").query("check_in <= stay_date < check_out")
    sold = forecast.merge(stays[["property_id", "stay_date"]], how="left", indicator=True)["_merge"] == "both"

    metrics = held_out_metrics(hold_out(tables, calibrated(tables), DEMAND), calibrated(tables))

    expected = np.abs(forecast["expected_occupancy"].to_numpy() - sold).mean()
    assert metrics["held_out_occupancy_error"] == pytest.approx(expected, rel=0.01)
    assert "held_out_occupancy_error" not in held_out_metrics(held(tables), calibrated(tables))


def test_agents_share_the_baselines_figures_and_differ_in_their_own(tables):
    calibration, configs = calibrated(tables), (DEMAND, STACK)
    demand, stack = (held_out_metrics(hold_out(tables, calibration, each), calibration) for each in configs)
    same = {name.removeprefix("held_out_") for name in stack if stack[name] == demand[name]}
    assert same == {"stays", "median_log_error", "bias", "open_nights", "own_record_brier"}
    assert demand["held_out_sale_skill"] == pytest.approx(
        1 - demand["held_out_sale_brier"] / demand["held_out_own_record_brier"]
    )
    assert "held_out_sale_brier" not in stack


def test_a_holdout_that_misses_the_latest_bookings_raises_a_finding(tables):
    (finding,) = held(scaled(tables, 2, lambda stays: stays["booked_on"] >= day(-28))).findings
    assert re.search(r"(4[5-9]|5[0-5])% below the rate paid overall", finding.message)
    assert not held(tables).findings


def test_a_thin_log_gets_no_twin():
    assert held(log([stay(-n, lead=1) for n in range(1, 200, 4)])) is None


def test_a_large_portfolio_is_judged_on_a_part(tables, monkeypatch):
    monkeypatch.setattr(holdout, "MOST_PROPERTIES", 3)
    part = held(tables)
    assert len(part.holdout_fit.theta) == 3
    assert np.median(np.abs(part.residuals())) < 0.05


def test_a_rise_that_only_the_champion_has_seen_does_not_count_against_the_challenger(tables):
    risen = scaled(tables, 1.4, lambda stays: stays["booked_on"] >= day(-28))
    assert not verdict(risen, risen).clearly_worse


@pytest.mark.parametrize("feed", [True, False])
def test_a_spoiled_history_is_clearly_worse_and_its_repair_is_not(tables, feed):
    sound = tables if feed else {name: rows for name, rows in tables.items() if name != "market"}
    spoiled = scaled(sound, 2, lambda stays: stays["booked_on"] < day(-30))
    assert verdict(sound, spoiled).clearly_worse
    assert verdict(spoiled, sound).excess_high < 0


def test_the_comparison_sees_a_spoiled_demand_model_by_the_chance_of_a_sale():
    sound = from_frames(known_theta_log(flats=8, days=300))
    stays = sound["reservations"]
    on_arrival = stays["booked_on"].mask(stays["check_in"] < day(-28), stays["check_in"])
    spoiled = sound | {"reservations": stays.assign(booked_on=on_arrival)}
    scores = judge(held(spoiled, config=DEMAND), held(sound, day(-1), DEMAND).model)
    assert scores.brier_excess_low > 0.02 and scores.clearly_worse


def test_the_held_out_bias_is_against_what_guests_really_paid():
    def bias(paid):
        stays = [stay(n, rate=100 if n - 5 < -28 else paid, lead=5) for n in range(-200, 4)]
        tables = log(stays, decisions=[decided(n, 1.0, on=-29) for n in range(-29, 30)])
        return held_out_metrics(held(tables), calibrated(tables))["held_out_bias"]

    assert [bias(paid) - bias(100) for paid in (78, 130)] == pytest.approx(-np.log([0.78, 1.3]))


def test_a_property_that_is_new_or_set_up_anew_gets_tonights_price_and_the_others_the_champions(tables):
    new = scaled(tables, 2, lambda stays: stays["amount"] > 0)
    new["properties"] = tables["properties"].assign(
        cluster_id=["town", "hills", "town", "town", "town"],
        currency=["EUR", "EUR", "GBP", "EUR", "EUR"],
        anchor=[np.nan, np.nan, np.nan, 1.7, np.nan],
    )
    champion, tonight, kept = carried({**tables, "properties": tables["properties"].head(4)}, new)
    assert kept["flat-0"].equals(champion["flat-0"]) and kept["flat-0"].mean() < 0.6 * tonight["flat-0"].mean()
    assert kept.drop("flat-0").equals(tonight.drop("flat-0"))


@pytest.mark.parametrize("rate_factor", [1, np.nan], ids=["rates", "occupancy alone"])
def test_a_champion_from_before_the_feed_is_not_used_with_it(tables, rate_factor):
    fed = tables | {"market": tables["market"].assign(rate=tables["market"]["rate"] * rate_factor)}
    _, tonight, kept = carried({name: rows for name, rows in tables.items() if name != "market"}, fed)
    assert kept.equals(tonight)


@pytest.mark.parametrize("agent", ["stack", "hier_ts"])
def test_a_champion_of_another_agent_keeps_its_level_under_tonights_agent(tables, agent):
    doubled = scaled(tables, 2, lambda stays: stays["amount"] > 0)
    champion, _, kept = carried(tables, doubled, DEMAND, PricingConfig(agent=agent))
    assert kept.mean() == pytest.approx(champion.mean(), rel=0.2) and not kept.equals(champion)


def test_a_dear_new_neighbour_does_not_move_the_champions_prices():
    own, dear = ([stay(-n, flat=name, rate=rate) for n in range(1, 200, 3)] for name, rate in (("a", 100), ("b", 400)))
    champion, _, kept = carried(log(own), log(own + dear, [flat("a"), flat("b")]))
    assert kept["a"].tolist() == pytest.approx(champion["a"].tolist(), rel=0.03)


def test_a_version_that_is_two_years_old_prices_each_night_as_the_same_weekday_of_its_last_year():
    stays = [stay(n, rate=150 if day(n).day_of_week == 5 else 100, lead=20) for n in range(-400, 0)]
    old = pipeline.fit_model(calibrated(log(stays)), STACK)
    later = pipeline.calibrate_tables(log(stays), day(730), STACK)
    prices = pipeline.price(carry_over(old, pipeline.fit_model(later, STACK)), pipeline.nights_to_price(later, 365))
    by_weekday = prices.groupby(prices["stay_date"].dt.day_of_week)["market_rate"].mean()
    assert by_weekday.tolist() == pytest.approx([100] * 5 + [150, 100], rel=0.05)


def test_the_short_bootstrap_agrees_with_resampling_every_stay():
    calibration = calibrated(from_frames(known_theta_log(flats=1, rooms=5, days=600, inv=0.2)))
    sample, generator = calibration.sample, np.random.default_rng(1)
    size = len(sample.prop)
    draws = (generator.integers(size, size=size) for _ in range(100))
    plain = pd.concat(fitted_slopes(Sample(*(column[rows] for column in sample)), 1, STACK) for rows in draws)

    intervals = coefficient_intervals(calibration, STACK, 1).set_index("coefficient")

    assert size > 2 * MOST_ROWS
    assert dict(intervals["high"] - intervals["low"]) == pytest.approx(dict(3.92 * plain.std()), rel=0.4)
    assert plain.median().between(intervals["low"], intervals["high"]).all()
