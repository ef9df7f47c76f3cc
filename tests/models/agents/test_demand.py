from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import poisson

import nightrate
from benchmarks.markets.policies import old_rule
from benchmarks.markets.scenarios import SCENARIOS
from benchmarks.markets.trial import run
from nightrate.models.core.config import PricingConfig
from nightrate.models.demand import terms
from nightrate.models.demand.induction import GRID, Future, best_prices, expected_sales
from nightrate.models.demand.solver import Level, Observations, fit_demand, pooled, shared_prior
from nightrate.models.pricing import pipeline
from nightrate.models.research.simulation.history import History
from nightrate.models.research.simulation.world import World
from tests.logs import calibrated, decided, flat, log, priced, stay


def test_fisher_scoring_finds_the_mode_that_a_general_optimiser_finds():
    rng, rows = np.random.default_rng(0), 400
    traffic, midpoint = rng.normal(0, 0.2, (rows, len(terms.TRAFFIC))), rng.normal(0, 0.1, (rows, len(terms.MIDPOINT)))
    midpoint[:, 0] = 1
    price, owner = rng.normal(0, 0.15, rows), np.arange(rows) % 3
    sales = rng.poisson(3 * expit(-price / 0.12))
    mean, sd = shared_prior()

    def loss(unknowns):
        (a, b, (log_scale,)), own = np.split(unknowns[:-6], [traffic.shape[1], -1]), unknowns[-6:]
        middle = midpoint @ b + own[3:][owner]
        cheap = own[3:][owner] + midpoint[:, terms.PREMIUM] * b[terms.PREMIUM]
        rate = np.exp(traffic @ a + own[owner] + terms.UNDERPRICING_PACE * cheap)
        rate *= expit((middle - price) / np.exp(log_scale)) / expit(middle / np.exp(log_scale))
        prior = (((unknowns[:-6] - mean) / sd) ** 2).sum() + ((own / np.repeat([0.5, 0.1], 3)) ** 2).sum()
        return (rate - sales * np.log(rate)).sum() + prior / 2

    levels = {"traffic": Level(owner, 3, 0.5), "midpoint": Level(owner, 3, 0.1, on_midpoint=True)}
    fit = fit_demand(
        Observations(sales, np.ones(rows), np.zeros(rows), price, np.zeros(rows), traffic, midpoint, levels)
    )

    other = minimize(loss, np.concatenate([mean, np.zeros(6)])).x
    np.testing.assert_allclose(np.concatenate([fit.shared, *fit.effects.values()]), other, atol=0.01)


def test_pooling_separate_fits_comes_near_to_one_fit_of_all_rows():
    rng, rows = np.random.default_rng(0), 6000
    traffic, midpoint = rng.normal(0, 0.2, (rows, len(terms.TRAFFIC))), rng.normal(0, 0.1, (rows, len(terms.MIDPOINT)))
    traffic[:, 0] += np.arange(rows) % 6 / 3  # so that the owners' effects depend on a shared term
    price, owner = rng.normal(0, 0.15, rows), np.arange(rows) % 6
    sales = rng.poisson(np.exp(traffic[:, 0]) * expit(-price / 0.15))

    def fit(of):
        ids, own = np.unique(owner[of], return_inverse=True)
        zero, levels = np.zeros(len(own)), {"own": Level(own, len(ids), 0.5)}
        return fit_demand(Observations(sales[of], zero + 1, zero, price[of], zero, traffic[of], midpoint[of], levels))

    whole, alone = fit(owner >= 0), [fit(owner // 2 == part) for part in range(3)]
    together = pooled(alone)

    sd = np.sqrt(np.diag(whole.covariance))
    assert (np.abs(together[0].shared - whole.shared) < 0.3 * sd).all()
    np.testing.assert_allclose(np.sqrt(np.diag(together[0].covariance)), sd, rtol=0.1)
    residual, miss_alone = (
        np.abs(np.concatenate([part.effects["own"] for part in fits]) - whole.effects["own"]).max()
        for fits in (together, alone)
    )
    assert residual < 0.01 < miss_alone / 3


def test_climbing_to_the_best_price_finds_what_trying_every_price_finds():
    rng, nights = np.random.default_rng(0), 2000
    future = Future(rng.lognormal(-1, 2, (nights, 6)), rng.normal(0, 0.3, (nights, 6)), rng.uniform(0.08, 0.4, nights))
    found, value = best_prices(future, np.ones(nights)), np.zeros((nights, 1))
    for stretch in range(6):
        paying = expit((future.midpoint[:, [stretch]] - np.log(GRID)) / future.scale[:, None])
        gain = (1 - np.exp(-future.guests[:, [stretch]] * paying)) * (GRID - value)
        value = value + gain.max(axis=1, keepdims=True)
        assert (np.abs(found[:, stretch] - np.log(GRID[gain.argmax(axis=1)])) <= np.log(GRID[1] / GRID[0])).all()


def test_one_unit_is_priced_as_by_brute_force():
    prices = np.linspace(0.7, 1.45, 2000)
    chance = 1 - np.exp(-1.2 * expit((0.1 - np.log(prices)) / 0.18))
    last = chance * prices
    expected = prices[[last.argmax(), (chance * (prices - last.max())).argmax()]]

    found = best_prices(Future(np.full((1, 2), 1.2), np.full((1, 2), 0.1), np.array([0.18])), np.ones(1))

    np.testing.assert_allclose(np.exp(found[0]), expected, rtol=0.005)


def test_the_more_rooms_are_left_the_lower_the_price():
    future = Future(np.full((5, 8), 3.0), np.full((5, 8), 0.0), np.full(5, 0.18))
    assert (np.diff(best_prices(future, np.array([2, 4, 8, 16, 40.0]))[:, -1]) < 0).all()


@pytest.mark.parametrize("units", [1, 3, 10])
def test_expected_sales_are_near_those_of_poisson_buyers(units):
    buyers = np.array([0.3, 1, 2.5]) * units
    exact = poisson.sf(np.arange(units)[:, None], buyers).sum(axis=0)
    np.testing.assert_allclose(expected_sales(buyers, np.full(3, units)) / units, exact / units, atol=0.07)


def tried_prices(chance_at):
    """Eight flats, each night offered at one of three approved prices."""
    rng, names = np.random.default_rng(0), list("abcdefgh")
    nights = [(name, night, rng.choice([0.85, 1, 1.15])) for name in names for night in range(-300, 0)]
    stays = [
        stay(n, rate=100 * arm, lead=rng.integers(0, 50), flat=f)
        for f, n, arm in nights
        if rng.random() < chance_at(arm)
    ]
    return log(
        stays, [flat(name) for name in names], decisions=[decided(n, arm, on=n - 60, flat=f) for f, n, arm in nights]
    )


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
        stay(n, rate=rng.uniform(70, 130), lead=rng.integers(0, 50)) for n in range(-500, 0) if rng.random() < share
    ]
    return stays, [flat(**columns)]


def test_paid_amounts_alone_teach_nothing_about_price_and_keep_it_near_the_baseline():
    tables = log(*paid_only(0.6))
    posterior = pipeline.fit_model(calibrated(tables), PricingConfig()).posterior

    assert posterior["log_scale"][0] == pytest.approx(terms.LOG_SCALE.mean)
    assert posterior["midpoint_level_sd"][0] == pytest.approx(terms.MIDPOINT["level"].sd)
    assert priced(tables, agent="demand")["arm"].between(0.85, 1.15).all()


def test_with_no_bookings_the_arm_only_explores():
    arms = priced(log([], [flat(base_price=100)]), agent="demand")["arm"]
    assert arms.between(0.96, 1.041).all()
    assert arms.nunique() > 1


def test_expected_occupancy_follows_the_log_and_allows_for_cancellations():
    stays, flats = paid_only(0.6)
    cancelled = [stay(n, lead=90, status="cancelled", cancelled=n - 60) for n in range(-500, 0, 2)]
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
    sold, free = (priced(log(stays + extra, flats), agent="demand")["arm"][30] for extra in ([stay(28, nights=5)], []))
    assert sold == pytest.approx(free, abs=0.01)


@pytest.mark.parametrize("has_rates", [True, False])
def test_the_first_day_at_approved_prices_moves_few_of_them(has_rates):
    history = History.under_old_rule(
        World.create(replace(SCENARIOS["urban"], history_weeks=60, has_rates=has_rates), 0)
    )
    as_of = history.as_of - pd.Timedelta(days=1)
    first = pipeline.recommend(history.tables(as_of), as_of, PricingConfig())
    tables = history.tables() | {"decisions": first.assign(status="approved", executed_price=first["price"])}

    both = first.merge(pipeline.recommend(tables, history.as_of, PricingConfig()), on=["property_id", "stay_date"])

    assert ((both["price_y"] / both["price_x"] - 1).abs() >= 0.03).mean() < 0.25


def test_the_solver_says_so_when_it_has_not_converged(monkeypatch, caplog):
    calibration = calibrated(tried_prices(lambda arm: 0.35 * arm**-4))
    pipeline.fit_model(calibration, PricingConfig())
    assert not caplog.messages
    monkeypatch.setattr("nightrate.models.demand.solver.MAX_ROUNDS", 1)
    pipeline.fit_model(calibration, PricingConfig())
    assert "had not converged" in caplog.text
