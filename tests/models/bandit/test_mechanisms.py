import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics.pairwise import cosine_similarity
from sklearn.preprocessing import scale

from nightrate.models.bandit.arms import ArmGrid
from nightrate.models.bandit.posteriors import MECHANISMS, Tasks, adaptive_strength, from_similar, regrouped
from nightrate.models.bandit.thompson import choice_chances, draw

ARMS = ArmGrid((0.9, 1.1), (0.98, 1.0, 1.02))


def learned(agent, seen, cluster=(0,), traits=None):
    """`seen` maps (task, coarse, fine) to (successes, failures)."""
    counts = np.zeros((len(cluster), 2, 3, 2))
    for cell, outcome in seen.items():
        counts[cell] = outcome
    traits = np.zeros((len(cluster), 1)) if traits is None else np.array(traits, dtype=float)
    return MECHANISMS[agent](counts, Tasks(ARMS, np.array(cluster), traits))


def test_factored_layers_each_learn_from_an_outcome_and_the_control_does_not():
    seen = {(0, 0, 0): (3, 1), (0, 0, 2): (1, 4)}
    layers = learned("factored", seen, (0, 0))
    assert layers["coarse"].tolist() == [[[6, 7], [2, 2]], [[2, 2], [2, 2]]]
    assert layers["fine"][0].tolist() == [[5, 3], [2, 2], [3, 6]]
    assert learned("beta_control", seen)["joint"][0].tolist() == [[5, 3], [2, 2], [3, 6], [2, 2], [2, 2], [2, 2]]


def test_hier_ts_borrows_from_its_own_cluster_alone():
    coarse = learned("hier_ts", {(0, 0, 1): (75, 25)}, (0, 0, 1))["coarse"]
    assert coarse[:, 0].tolist() == [[77, 27], [17, 7], [2, 2]]


def test_the_metadata_prior_follows_traits_across_clusters():
    seen = {(0, 0, 1): (8, 0), (1, 0, 1): (0, 8)}
    coarse = learned("metadata_hier_ts", seen, (0, 1, 1, 0), [[1], [5], [1], [5]])["coarse"]
    np.testing.assert_allclose(coarse[2:, 0], [[10, 2], [2, 10]])


def test_the_metadata_prior_equals_the_dense_cosine_weights():
    rng = np.random.default_rng(0)
    counts, traits = rng.random((12, 5, 2)), rng.normal(size=(12, 3)) * [1, 50, 0.01]
    weights = ((1 + cosine_similarity(scale(traits))) / 2) ** 2 - np.eye(12)
    np.testing.assert_allclose(from_similar(counts, traits), np.tensordot(weights, counts, 1), atol=1e-5)


def test_the_deep_tree_reaches_an_empty_cluster_and_lends_it_less():
    coarse = learned("deep_hier_ts", {(0, 0, 1): (80, 20)}, (0, 0, 1))["coarse"]
    assert coarse[:, 0].tolist() == [[82, 22], [18, 6], [10, 4]]


def test_v2_lends_much_where_tasks_agree_and_little_where_they_differ():
    def lent(first, second):
        return learned("deep_hier_ts_v2", {(0, 0, 1): first, (1, 0, 1): second}, (0, 0, 0))["coarse"][2, 0].sum() - 4

    assert lent((250, 250), (250, 250)) == pytest.approx(200)
    assert lent((450, 50), (50, 450)) == pytest.approx(2)


def test_the_adaptive_strength_recovers_that_of_the_true_prior():
    rng = np.random.default_rng(0)
    successes = rng.binomial(60, rng.beta(3, 5, (2000, 2)))
    counts = np.stack([successes, 60 - successes], axis=-1)
    assert adaptive_strength(counts, np.zeros(2000, dtype=int))[0].item() == pytest.approx(8, rel=0.1)


def test_v2_shares_its_fine_layer_between_all_clusters():
    assert learned("deep_hier_ts_v2", {(0, 0, 1): (80, 20)}, (0, 1))["fine"][:, 1].tolist() == [[82, 22], [82, 22]]


def test_the_cascade_unlocks_once_the_best_arm_has_more_than_25():
    def open_levels(seen):
        return (~np.isnan(learned("coarse_to_fine", seen)["fine"][0, :, 0])).tolist()

    assert open_levels({(0, 1, 1): (20, 1)}) == [False, True, False]
    assert open_levels({(0, 1, 1): (21, 1)}) == [True, True, True]
    assert open_levels({(0, 0, 1): (0, 100)}) == [False, True, False]


def test_unlocked_levels_start_from_the_best_coarse_arm():
    fine = learned("coarse_to_fine", {(0, 1, 1): (30, 10), (0, 0, 0): (0, 50)})["fine"]
    assert fine[0].tolist() == [[17, 7], [32, 12], [17, 7]]


def test_a_locked_arm_is_never_drawn_and_fresh_draws_agree_with_the_chances():
    posterior, worth = np.array([[np.nan, np.nan], [3, 9], [5, 7]]), np.array([9, 1.1, 1])
    drawn = draw(np.tile(posterior, (20_000, 1, 1)), worth, np.random.default_rng(0))
    chances = choice_chances(posterior[None, :, 0], posterior[None, :, 1], worth)[0]
    assert (chances[0], drawn.min()) == (0, 1)
    np.testing.assert_allclose(np.bincount(drawn) / len(drawn), chances, atol=0.015)


def test_k_means_moves_a_misplaced_task_but_not_one_with_few_trials():
    counts = np.array([[80, 20], [78, 22], [20, 80], [22, 78], [19, 81], [0, 3.0]])[:, None]
    assert regrouped(counts, np.array([0, 0, 0, 1, 1, 0])).tolist() == [0, 0, 1, 1, 1, 0]


@pytest.mark.parametrize("agent", MECHANISMS)
@settings(derandomize=True, database=None, max_examples=15, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_neither_the_order_of_tasks_nor_a_second_experiment_changes_a_posterior(agent, seed):
    rng = np.random.default_rng(seed)
    counts = rng.exponential(9, (5, 2, 2, 3, 2)) * (rng.random((5, 2, 2, 3, 1)) < 0.6)
    cluster, traits, order = rng.integers(0, 3, 5), rng.normal(size=(5, 2)), rng.permutation(5)
    together = MECHANISMS[agent](counts, Tasks(ARMS, cluster, traits))
    for layer, alone in MECHANISMS[agent](counts[order, 1], Tasks(ARMS, cluster[order], traits[order])).items():
        np.testing.assert_allclose(alone, together[layer][order, 1])
        assert np.nanmin(alone) >= 2 - 1e-9
