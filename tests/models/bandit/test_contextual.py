import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from nightrate import GatedBandit
from nightrate.models.bandit import contextual
from nightrate.models.bandit.arms import ArmGrid
from nightrate.models.bandit.contextual import Cases, contextual_counts


def confounded(size=6000):
    """Arm 2 was mostly saved for easy cases, and is the worse arm in any case."""
    rng = np.random.default_rng(0)
    ease = rng.normal(size=size)
    executed = 1 + (rng.random(size) < expit(2.5 * ease))
    return pd.DataFrame({"executed": executed, "ease": ease}).assign(
        success=rng.random(size) < expit(1.5 * ease - 0.7 * (executed - 1))
    )


def coarse(log, condition="contextual", arms=(1, 2), tasks=None, **context):
    bandit = GatedBandit(arms, payoffs=[1] * len(arms), tasks=tasks, agent="factored")
    bandit.warm_up(log, condition, **context)
    table = bandit.posterior().query("layer == 'coarse'").set_index(["task", "level"])
    return table.eval("mean = alpha / (alpha + beta)")


def test_context_reverses_the_verdict_of_a_log_that_saved_an_arm_for_easy_cases():
    log = confounded()
    true = [expit(1.5 * log["ease"] - drop).mean() for drop in (0, 0.7)]
    assert coarse(log, "unblended")["chance"]["all", 2] > 0.99
    assert coarse(log, context="ease")["mean"].tolist() == pytest.approx(true, abs=0.025)
    assert coarse(log.assign(context=(3 * log["ease"]).round()))["chance"]["all", 1] > 0.99


def test_an_arm_that_cannot_be_told_from_its_context_counts_for_little():
    log = confounded().assign(context=lambda log: log["executed"] == 2)
    assert GatedBandit([1, 2]).warm_up(log, "contextual").item() < 0.02 * len(log)


def test_an_untried_arm_is_still_drawn_and_live_outcomes_soon_overrule_the_caution():
    bandit = GatedBandit([1, 2, 3], payoffs=[1, 1, 1])
    bandit.warm_up({"executed": 1, "success": [1, 0, 0] * 1000, "context": "same"}, "contextual")
    assert 0.02 < (bandit.recommend(2000)["recommended"] == 3).mean() < 0.5
    bandit.learn({"executed": 3, "success": [1, 1, 0] * 10})
    assert (bandit.recommend(2000)["recommended"] == 3).mean() > 0.8


def test_tasks_with_opposite_tastes_keep_them_and_one_without_history_starts_cold():
    rng = np.random.default_rng(1)
    log = pd.DataFrame({"task": rng.choice(["a", "b"], 1200), "executed": rng.choice([1, 2, 3], 1200), "context": 0})
    log["success"] = rng.random(1200) < np.where((log["task"] == "a") == (log["executed"] == 2), 0.7, 0.3)
    tasks = {"task": ["a", "b", "c"]}
    means = coarse(log, arms=(1, 2, 3), tasks=tasks)["mean"]
    assert means["a", 2] > 0.6 > 0.4 > means["b", 2]
    sizes = GatedBandit([1, 2, 3], tasks=tasks).warm_up(log, "contextual")
    assert sizes["c"] == 0
    assert (sizes[["a", "b"]] <= log["task"].value_counts()[["a", "b"]] + 1e-6).all()


def test_the_fit_agrees_with_a_general_optimiser_on_the_whole_design():
    rng, size, basis = np.random.default_rng(2), 3, contextual._basis(ArmGrid((1, 2), (1, 1.1)))
    task, arm, context = rng.integers(size, size=200), rng.integers(4, size=200), rng.normal(size=(200, 2))
    cases = Cases(task, arm, rng.random(200) < 0.3, rng.integers(1, 4, 200), context)
    priors = rng.uniform(0.5, 3, 6), rng.uniform(0.5, 3, 4)
    fit = contextual._fit(cases, basis, *priors, contextual._Fit(np.zeros(6), np.zeros((size, 4)), None, 0))

    design = np.hstack([context, basis[arm], *(basis[arm] * (task == n)[:, None] for n in range(size))])
    prior = np.concatenate([priors[0], np.tile(priors[1], size)])
    best = minimize(
        lambda x: cases.trials @ (np.logaddexp(0, design @ x) - cases.success * (design @ x)) + prior @ x**2 / 2,
        np.zeros(18),
    )
    chance = expit(design @ best.x)
    hessian = design.T @ (design * (cases.trials * chance * (1 - chance))[:, None]) + np.diag(prior)
    first_task = np.eye(18)[2:6] + np.eye(18)[6:10]

    assert np.concatenate([fit.shared, fit.own.ravel()]) == pytest.approx(best.x, abs=2e-3)
    assert fit.covariance[0] == pytest.approx(first_task @ np.linalg.inv(hessian) @ first_task.T, abs=2e-3)
    occam = (np.log(prior).sum() - np.linalg.slogdet(hessian)[1]) / 2
    assert fit.evidence == pytest.approx(occam - best.fun, abs=1e-2)


@pytest.mark.parametrize("success", [[], [True], [False] * 5000, [True] * 5000])
@pytest.mark.parametrize("levels", [(1,), (1, 2, 3)])
def test_a_log_with_no_variety_gives_counts_that_it_can_support(success, levels):
    rows = len(success)
    cases = Cases(np.zeros(rows, int), np.zeros(rows, int), np.array(success, bool), np.ones(rows), np.zeros((rows, 1)))
    counts = contextual_counts(ArmGrid(levels, (1,)), cases, 1)
    assert (counts >= 0).all()
    assert counts.sum() <= rows + 1e-6
    assert counts[0, 0, 0, 0] / max(counts[0, 0].sum(), 1e-9) == pytest.approx(
        max(success, default=0) * 1.0, abs=0.01 + (rows == 1)
    )


def test_empty_context_cells_and_the_order_of_the_rows_do_no_harm():
    log = confounded(600).assign(kind=["x", None, "y"] * 200, ease=lambda log: log["ease"].mask(log.index < 9))
    straight, shuffled = (coarse(rows, context=["ease", "kind"]) for rows in (log, log.sample(frac=1, random_state=0)))
    pd.testing.assert_frame_equal(straight, shuffled)
    assert len(straight) == 2


@pytest.mark.parametrize(
    ("columns", "condition", "context", "message"),
    [
        ({}, "contextual", None, "Add a column `context`"),
        ({}, "contextual", ["size"], "no column `size`"),
        ({}, "contextual", ["ease", "success"], "`success` cannot be context"),
        ({}, "blended", "ease", "condition='contextual'"),
        ({"ease": np.inf}, "contextual", "ease", "Row 0 of the log has ease `inf`"),
        ({"context": range(200)}, "contextual", None, "The limit is 100"),
    ],
)
def test_a_wrong_context_is_explained(columns, condition, context, message):
    with pytest.raises(ValueError, match=message):
        GatedBandit([1, 2]).warm_up(confounded(200).assign(**columns), condition, context=context)
