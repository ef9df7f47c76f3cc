from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import nightrate
from benchmarks.markets.policies import old_rule
from benchmarks.markets.scenarios import SCENARIOS
from benchmarks.markets.town_policies import vendor_rules
from benchmarks.markets.town_trial import TownBooks, revenue, run_year
from benchmarks.markets.town_world import TownWorld
from benchmarks.markets.towns import TOWNS
from benchmarks.markets.trial import run
from benchmarks.real_logs import chance_of_a_sale
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.priors import ResponsePriors
from nightrate.models.pricing import pipeline
from nightrate.models.research.simulation.history import History
from nightrate.models.research.simulation.world import World
from tests.logs import AS_OF, calibrated, flat, log, priced, stay, tried_prices

pytestmark = pytest.mark.slow


def test_it_raises_prices_that_guests_ignore_and_lowers_those_that_they_mind():
    ignored, minded = (
        priced(tried_prices(chance), agent="demand", horizon=30)["arm"].mean()
        for chance in (lambda arm: 0.4, lambda arm: 0.35 * arm**-4)
    )
    assert minded < 0.95
    assert ignored > 1.08


def paid_only(share, **columns):
    rng = np.random.default_rng(1)
    stays = [
        stay(n, rate=rng.uniform(70, 130), lead=rng.integers(0, 50)) for n in range(-500, 50) if rng.random() < share
    ]
    return [one for one in stays if one["booked_on"] < AS_OF], [flat(**columns)]


def test_paid_amounts_alone_teach_nothing_about_price():
    tables = log(*paid_only(0.6))
    posterior = pipeline.fit_model(calibrated(tables), PricingConfig()).posterior

    assert posterior["log_scale"][0] == pytest.approx(ResponsePriors().log_scale.mean)
    assert posterior["midpoint_level_sd"][0] == pytest.approx(ResponsePriors().level.sd)
    assert posterior["learned"][0] == pytest.approx(0)


def test_with_no_bookings_the_arm_only_explores():
    arms = priced(log([], [flat(base_price=100)]), agent="demand")["arm"]
    assert arms.between(0.95, 1.052).all()
    assert arms.nunique() > 1


def test_expected_occupancy_follows_the_log_and_allows_for_cancellations():
    stays, flats = paid_only(0.6)
    cancelled = [stay(n, lead=90, status="cancelled", cancelled=n - 60) for n in range(-500, 90, 2) if n != 80]
    future = [stay(80, lead=90), stay(81, status="blocked", lead=100), stay(3)]

    expected = priced(log(stays + cancelled + future, flats), agent="demand")["expected_occupancy"]

    assert expected[55:60].mean() == pytest.approx(0.6, abs=0.12)
    assert expected[3] > 0.98
    assert expected[80] < 0.7
    assert expected[81] == 0


def test_it_earns_more_than_the_old_rule_on_a_simulated_market():
    history = History.under_old_rule(World.create(replace(SCENARIOS["urban"], rooms=(1,) * 24, history_weeks=40), 50))

    def policy(tables, as_of, horizon):
        return pipeline.recommend(tables, as_of, PricingConfig(horizon=horizon))

    assert run(history, policy, weeks=12).revenue > 1.02 * run(history, old_rule, weeks=12).revenue


def test_on_the_resort_it_forecasts_occupancy_better_than_additive_pickup(resort):
    tables = nightrate.read(resort)
    stays = tables["reservations"].query("status == 'confirmed'")
    rooms = tables["properties"].set_index("property_id")["rooms"]
    errors = []
    for as_of in ("2016-11-01", "2017-02-01", "2017-05-01", "2017-06-15"):
        forecast = nightrate.recommend(tables, as_of, horizon=60).pivot(
            index="stay_date", columns="property_id", values="expected_occupancy"
        )
        sold = {
            n: stays[(stays["check_in"] <= n) & (stays["check_out"] > n)]["property_id"].value_counts()
            for n in forecast.index
        }
        errors.append((pd.DataFrame(sold).T.fillna(0) / rooms - forecast).abs().to_numpy(float).mean())
    assert np.mean(errors) <= 0.9 * 0.106


def test_a_sold_night_is_not_priced_as_an_orphan_of_its_own_stay():
    stays, flats = paid_only(0.6)
    sold, free = (
        priced(log(stays + extra, flats), agent="demand")["arm"][60] for extra in ([stay(58, nights=5, lead=60)], [])
    )
    assert sold >= free


@pytest.mark.parametrize(("has_rates", "days_before_a_snapshot"), [(True, 0), (False, 0), (False, 2)])
def test_the_first_day_at_approved_prices_moves_few_of_them(has_rates, days_before_a_snapshot):
    history = History.under_old_rule(
        World.create(replace(SCENARIOS["urban"], history_weeks=60, has_rates=has_rates), 0)
    )
    second = history.as_of - pd.Timedelta(days=days_before_a_snapshot)
    as_of = second - pd.Timedelta(days=1)
    first = pipeline.recommend(history.tables(as_of), as_of, PricingConfig())
    tables = history.tables() | {"decisions": first.assign(status="approved", executed_price=first["price"])}

    both = first.merge(pipeline.recommend(tables, second, PricingConfig()), on=["property_id", "stay_date"])

    assert ((both["price_y"] / both["price_x"] - 1).abs() >= 0.03).mean() < 0.1


def test_it_beats_vendors_rules_for_a_small_host_with_one_price():
    history = TownBooks.after_history(TownWorld(replace(TOWNS["one_price"], history_weeks=60), 50))

    def policy(books):
        return pipeline.recommend(books.tables(), books.world.dates[books.day], PricingConfig())

    own, vendors, ours = (revenue(run_year(history, rule, days=140)) for rule in (None, vendor_rules, policy))
    assert ours > max(1.03 * own, vendors)


def test_on_marrakech_the_chance_of_a_sale_beats_the_hosts_record_by_5_percent(resort):
    nights = chance_of_a_sale(nightrate.read(resort.with_name("marrakech")))
    ours, record = (((nights[name] - nights["sold"]) ** 2).mean() for name in ("forecast", "record"))
    assert record == pytest.approx(0.230, abs=0.001)
    assert ours <= 0.95 * record
