import numpy as np
import pandas as pd
import pytest

from nightrate.models.agents.beta import BETA_AGENTS
from nightrate.models.agents.outcomes import ARMS, _history, outcomes
from nightrate.models.bandit.thompson import choice_chances
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_day
from nightrate.models.pricing import pipeline
from tests.logs import calibrated, day, decided, flat, listed, log, priced, stay

pytestmark = pytest.mark.slow


def test_the_chances_match_real_beta_draws():
    alpha, beta, values = (
        np.array([[2, 9, 30, 4, 2.0]]),
        np.array([[2, 7, 30, 9, 12.0]]),
        np.array([0.9, 0.95, 1, 1.05, 1.1]),
    )
    best = (np.random.default_rng(0).beta(alpha, beta, (200_000, 5)) * values).argmax(axis=1)
    np.testing.assert_allclose(choice_chances(alpha, beta, values)[0], np.bincount(best) / len(best), atol=0.015)


def test_the_choice_is_on_price_times_chance():
    chances = choice_chances(np.array([[6200, 6000.0]]), np.array([[3800, 4000.0]]), np.array([0.9, 1.1]))
    assert chances[0, 1] > 0.99


def test_a_night_counts_once_at_its_executed_price_and_only_when_it_is_over():
    decisions = [
        decided(-3, 1.12, on=-60),
        decided(-3, 0.94, on=-2 - 3),  # after it was sold
        decided(-2, 1.12, on=-60),
        decided(-2, 1.06, on=-30, status="overridden", executed=88),
        decided(-1, 1.06, on=-60),
        decided(-1, 0.88, on=-30, status="rejected", executed=106),
        decided(5, 1.0, on=-60),
    ]
    counts = outcomes(calibrated(log([stay(-3, rate=112), stay(5)], decisions=decisions)), "cold").counts
    assert counts[0, :, 2].tolist() == [[0, 1], [0, 0], [0, 0], [0, 1], [1, 0]]
    assert counts.sum() == 3


@pytest.mark.parametrize("agent", BETA_AGENTS)
def test_paid_amounts_alone_favour_no_arm(agent):
    rng = np.random.default_rng(0)
    names = [str(n) for n in range(20)]
    stays = [stay(night, rate=rng.uniform(85, 115), flat=name) for name in names for night in range(-200, 0, 2)]
    assert priced(log(stays, [flat(name) for name in names]), agent=agent)["arm"].mean() == pytest.approx(1, abs=0.015)


def cheap_sells():
    nights = range(-400, 0)
    decisions = [decided(n, [0.88, 0.94, 1, 1.06, 1.12][n % 5], on=n - 50) for n in nights]
    return log(
        [stay(n, rate=88) for n in nights if n % 5 == 0],
        [flat(), flat("new"), flat("far", cluster_id="y")],
        decisions=decisions,
    )


def test_the_cluster_lends_its_experience_and_the_control_does_not():
    arms = {
        agent: priced(cheap_sells(), agent=agent).groupby("property_id")["arm"].mean()
        for agent in ("hier_ts", "beta_control")
    }
    assert max(arms["hier_ts"]["a"], arms["hier_ts"]["new"]) < 0.95
    assert min(arms["hier_ts"]["far"], arms["beta_control"]["new"]) > 0.99


def test_the_posterior_is_beta_2_2_plus_the_counts():
    posterior = pipeline.fit_model(calibrated(cheap_sells()), PricingConfig(agent="hier_ts")).posterior
    rows = posterior.query("layer == 'property' and level == 0.88").set_index("property_id")
    assert rows.loc[["a", "new", "far"], ["alpha", "beta"]].to_numpy().tolist() == [[82, 2], [22, 2], [2, 2]]


def test_draws_stay_from_one_morning_to_the_next_and_change_with_the_seed():
    tables = log([stay(night) for night in range(-200, 0, 2)])
    today, tomorrow, reseeded = (
        priced(tables, as_of, agent="hier_ts", seed=seed).set_index("stay_date")["arm"][day(1) : day(364)]
        for as_of, seed in ((day(0), 0), (day(1), 0), (day(0), 1))
    )
    assert (today == tomorrow).mean() > 0.9
    assert (today == reseeded).mean() < 0.2


def posterior(calibration, **config):
    return pipeline.fit_model(calibration, PricingConfig(**config)).posterior


def test_on_context_a_hosts_dear_weekends_do_not_pass_for_a_price_that_sells():
    rng, nights = np.random.default_rng(0), np.arange(-1400, 0)
    weekend = np.array([day(n).day_of_week in (4, 5) for n in nights])
    arm = np.where(rng.random(len(nights)) < np.where(weekend, 0.85, 0.15), 1.06, 1.0)
    sold = rng.random(len(nights)) < np.where(weekend, 0.9, 0.4) - 0.15 * (arm > 1)
    rows = pd.DataFrame({"night": to_day(day(0)) + nights, "arm": ARMS.nearest(arm), "sold": sold})
    rows = rows.assign(property=0, units=1, occupancy=0.5)
    plain, adjusted = (_history(rows, name, np.ones(1))[0, 2:4].sum(axis=1) for name in ("unblended", "contextual"))
    assert np.diff(plain[:, 0] / plain.sum(axis=1)) > 0.1
    assert np.diff(adjusted[:, 0] / adjusted.sum(axis=1)) < -0.05
    assert outcomes(calibrated(cheap_sells()), "contextual").counts.sum() == 400  # decisions are no history


def test_the_warm_up_conditions_weigh_the_hosts_own_history_and_never_a_decision():
    earlier = range(-210, -10)
    rates = [listed(n, 112 if n % 10 == 1 else 100) for n in earlier]
    stays = [stay(n) for n in earlier if n % 2 == 0]
    decisions = [decided(n, 0.88, on=-9) for n in range(-9, 0)]
    calibration = calibrated(log(stays, rates=rates, decisions=decisions))
    seen = {name: outcomes(calibration, name) for name in ("cold", "importance", "blended", "unblended")}
    history = {name: found.effective_history[0] for name, found in seen.items()}
    assert history["cold"] == 0
    assert history["blended"] == pytest.approx(history["unblended"] * 100 / 200)
    assert 0 < history["importance"] < 0.9 * history["unblended"]
    for name, found in seen.items():
        assert found.counts.sum() == pytest.approx(history[name] + 9)
    assert posterior(calibration, agent="factored", warm_up="cold")[["alpha", "beta"]].sum().tolist() == [20, 38]


def test_a_locked_fine_layer_stays_at_one_beside_an_unlocked_one():
    calibration = calibrated(cheap_sells())
    table = posterior(calibration, agent="coarse_to_fine")
    assert table.query("layer == 'market'").groupby("property_id").size().to_dict() == {"a": 5, "far": 1, "new": 1}
    arms = priced(cheap_sells(), agent="coarse_to_fine").query("property_id == 'far'")["arm"]
    assert set(arms) <= {0.88, 0.94, 1, 1.06, 1.12}


def test_the_metadata_prior_reads_the_properties_traits():
    tables = cheap_sells()
    tables["properties"]["bedrooms"] = tables["properties"]["property_id"].map({"a": 1.0, "far": 1.0, "new": 5.0})
    lent = posterior(calibrated(tables), agent="metadata_hier_ts").query("level == 0.88").set_index("property_id")
    assert lent.loc["far", "alpha"] > lent.loc["new", "alpha"]


def test_online_clusters_move_a_property_to_those_that_sell_like_it():
    nights, busy = range(-60, 0), {"a": True, "b": False, "c": False, "d": False}
    tables = log(
        [stay(n, flat=name) for name in busy for n in nights if busy[name] or n % 10 == 0],
        [flat("a"), flat("b"), flat("c", cluster_id="y"), flat("d", cluster_id="y")],
        decisions=[decided(n, 1.0, on=-100, flat=name) for name in busy for n in nights],
    )
    fixed, moving = (
        posterior(calibrated(tables), agent="hier_ts", online_clusters=online)
        .query("property_id == 'b' and layer == 'property' and level == 1")["alpha"]
        .item()
        for online in (False, True)
    )
    assert (fixed, moving) == pytest.approx((2 + 6 + 20, 2 + 6 + 2))


@pytest.mark.parametrize("agent", BETA_AGENTS)
def test_the_propensity_is_how_often_the_arm_is_drawn(agent):
    table = posterior(calibrated(cheap_sells()), agent=agent, warm_up="importance", online_clusters=True)
    nights = pd.DataFrame({"property_id": "far", "night": 7 * np.arange(20_000)})
    choice = BETA_AGENTS[agent].choose(table, nights, PricingConfig())
    drawn = pd.Series(choice.propensity).groupby(choice.arm)
    np.testing.assert_allclose(drawn.size() / len(nights), drawn.first(), atol=0.012)


def test_rows_of_two_posteriors_can_be_joined():
    calibration = calibrated(cheap_sells())
    nights = pipeline.nights_to_price(calibration, 100)
    first, second = (posterior(calibration, agent=agent) for agent in ("coarse_to_fine", "beta_control"))
    joined = pd.concat([second.query("property_id == 'a'"), first.query("property_id != 'a'")])
    arms = [BETA_AGENTS["hier_ts"].choose(table, nights, PricingConfig()).arm for table in (joined, second, first)]
    np.testing.assert_array_equal(arms[0], np.where(nights["property_id"] == "a", arms[1], arms[2]))


@pytest.mark.parametrize("agent", BETA_AGENTS)
def test_neither_the_order_of_rows_nor_the_unit_of_money_changes_an_arm(agent):
    def arms(unit, order):
        nights = [(name, n, [88, 100, 112][n % 3] * unit) for name in "abc" for n in range(-90, 0)][::order]
        stays = [stay(n, rate=price, flat=name) for name, n, price in nights if n % (ord(name) - 95) == 0]
        flats = [flat(name, bedrooms=ord(name) - 96, min_price=unit, max_price=999 * unit) for name in "abc"]
        tables = log(stays, flats[::order], rates=[listed(n, price, flat=name) for name, n, price in nights])
        return priced(tables, agent=agent, warm_up="importance", online_clusters=True)["arm"]

    pd.testing.assert_series_equal(arms(1, 1), arms(100, -1))
