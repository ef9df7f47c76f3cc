import numpy as np
import pytest

from nightrate.models import pricing
from nightrate.models.agents.outcomes import arm_counts
from nightrate.models.bandit.thompson import choice_chances
from nightrate.models.method import Method
from tests.logs import calibrated, day, decided, flat, log, priced, stay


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
    counts = arm_counts(calibrated(log([stay(-3, rate=112), stay(5)], decisions=decisions)))
    assert counts[0, :, 2].tolist() == [[0, 1], [0, 0], [0, 0], [0, 1], [1, 0]]
    assert counts.sum() == 3


@pytest.mark.parametrize("agent", ["hier_ts", "beta_control"])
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
    posterior = pricing.warm_up(calibrated(cheap_sells()), Method(agent="hier_ts")).posterior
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
