import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import poisson

from nightrate.models.demand.induction import Future, best_plan, expected_sales

GRID = np.geomspace(0.7, 1.45, 17)


def test_climbing_to_the_best_price_finds_what_trying_every_price_finds():
    rng, nights = np.random.default_rng(0), 2000
    future = Future(
        rng.lognormal(-1, 2, (nights, 6)),
        rng.normal(0, 0.3, (nights, 6)),
        rng.uniform(0.08, 0.4, nights),
        np.ones(nights),
    )
    found, value = best_plan(future, np.ones(nights), GRID).prices, np.zeros((nights, 1))
    for stretch in range(6):
        paying = expit((future.midpoint[:, [stretch]] - np.log(GRID)) / future.scale[:, None])
        gain = (1 - np.exp(-future.guests[:, [stretch]] * paying)) * (GRID - value)
        value = value + gain.max(axis=1, keepdims=True)
        assert (np.abs(found[:, stretch] - np.log(GRID[gain.argmax(axis=1)])) <= np.log(GRID[1] / GRID[0])).all()


@pytest.mark.parametrize("charge", [1, 1.3])
def test_one_unit_is_priced_as_by_brute_force(charge):
    prices = np.linspace(0.7, 1.45, 2000)
    chance = 1 - np.exp(-1.2 * expit((0.1 - np.log(prices)) / 0.18))
    last = chance * prices
    expected = prices[[last.argmax(), (chance * (prices - charge * last.max())).argmax()]]

    found = best_plan(
        Future(np.full((1, 2), 1.2), np.full((1, 2), 0.1), np.array([0.18]), np.array([charge])), np.ones(1), GRID
    ).prices

    np.testing.assert_allclose(np.exp(found[0]), expected, rtol=0.005)


def test_the_more_rooms_are_left_the_lower_the_price():
    future = Future(np.full((5, 8), 3.0), np.full((5, 8), 0.0), np.full(5, 0.18), np.ones(5))
    assert (np.diff(best_plan(future, np.array([2, 4, 8, 16, 40.0]), GRID).prices[:, -1]) < 0).all()


@pytest.mark.parametrize("units", [1, 3, 10])
def test_expected_sales_are_near_those_of_poisson_buyers(units):
    buyers = np.array([0.3, 1, 2.5]) * units
    exact = poisson.sf(np.arange(units)[:, None], buyers).sum(axis=0)
    np.testing.assert_allclose(expected_sales(buyers, np.full(3, units)) / units, exact / units, atol=0.07)


def test_a_cost_raises_the_price_to_the_one_that_leaves_most():
    prices = np.linspace(0.7, 1.45, 2000)
    left = (1 - np.exp(-0.3 * expit(-np.log(prices) / 0.18))) * (prices - 0.4)
    future = Future(np.full((1, 1), 0.3), np.zeros((1, 1)), np.array([0.18]), np.ones(1))
    assert np.exp(best_plan(future, np.ones(1), GRID, 0.4).prices[0, 0]) == pytest.approx(
        prices[left.argmax()], rel=0.005
    )
