import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nightrate import DataError, Gate, GatedBandit
from nightrate.models.bandit.posteriors import MECHANISMS

ROOT = Path(__file__).parents[3]
LOG = pd.DataFrame({"executed": [1] * 160 + [2] * 10, "success": [1, 0] * 85})


def test_the_gate_accepts_with_p_of_x_and_else_executes_the_persons_arm():
    gate, hard = Gate(lambda hard: np.where(hard, 0.2, 0.9), lambda hard: 2 + hard), np.arange(20_000) % 2 == 1
    executed = gate.execute(np.ones(len(hard)), hard, rng=0)
    assert [(executed == arm).mean() for arm in (1, 2, 3)] == pytest.approx([0.55, 0.05, 0.4], abs=0.01)
    assert Gate(0.8, 2).chance_of([1, 2, 2, 3], [1, 1, 2, 1]) == pytest.approx([0.8, 0.2, 1, 0])


@pytest.mark.parametrize(
    ("condition", "size"),
    [("cold", 0), ("unblended", 170), ("blended", 170 * 0.425), ("importance", 4 / (1 / 160 + 1 / 10))],
)
def test_each_condition_gives_the_history_its_effective_size(condition, size):
    bandit = GatedBandit([1, 2])
    bandit.learn({"executed": [2], "success": [True]})
    bandit.warm_up(LOG, "unblended")
    assert bandit.warm_up(LOG, condition).item() == pytest.approx(size)
    assert bandit.posterior().query("layer == 'coarse'")[["alpha", "beta"]].sum().sum() == pytest.approx(8 + 1 + size)


@pytest.mark.parametrize("known", ["context", "propensity"])
def test_importance_weights_undo_a_policy_that_saved_an_arm_for_easy_cases(known):
    cases = [(1, False, 0.9)] * 900 + [(2, False, 0.1)] * 100 + [(1, True, 0.1)] * 100 + [(2, True, 0.9)] * 900
    log = pd.DataFrame(cases, columns=["executed", "context", "propensity"]).eval("success = context")
    bandit = GatedBandit([1, 2])
    bandit.warm_up(log[["executed", "success", known]], "importance")
    coarse = bandit.posterior().query("layer == 'coarse'")
    np.testing.assert_allclose(coarse["alpha"], coarse["beta"])


@pytest.mark.parametrize("agent", MECHANISMS)
def test_every_agent_learns_from_the_executed_arm_and_chooses_on_its_payoff(agent):
    tasks = {"task": ["x", "y"], "cluster": ["n", None], "size": [1, None]}
    log = {"task": "x", "recommended": 3, "executed": [1, 2, 3] * 400, "success": [1, 1, 0, 1, 0, 0] * 200}
    for payoffs, best in (([1, 1, 1], 1), ([1, 3, 1], 2)):
        bandit = GatedBandit([1, 2, 3], payoffs=payoffs, tasks=tasks, agent=agent, online_clusters=True)
        bandit.learn(log)
        assert bandit.recommend(["y", "x"]).iloc[1].tolist() == ["x", best, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GatedBandit([]), "positive numbers"),
        (lambda: GatedBandit([0, 1]), "positive numbers"),
        (lambda: GatedBandit([1, 2], fine=[1, 2]), "are equal"),
        (lambda: GatedBandit([1, 2], payoffs=[1]), "one for each arm"),
        (lambda: GatedBandit([1], agent="demand"), "Choose from factored"),
        (lambda: GatedBandit([1], tasks={"task": ["a", "a"]}), "each task once"),
        (lambda: GatedBandit([1], tasks={"task": ["a"], "city": ["Rome"]}), "`city`"),
        (lambda: GatedBandit([1]).warm_up(LOG, "hot"), "Choose from cold"),
        (lambda: GatedBandit([1]).recommend(["b"]), "'b' is not one"),
        (lambda: GatedBandit([1, 2]).warm_up(LOG.assign(propensity=0), "importance"), "propensity `0`"),
        (lambda: Gate(85, 1), "from 0 to 1"),
        (lambda: Gate(len, 1).execute([1], rng=0), "context"),
    ],
)
def test_a_wrong_argument_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("bad", [{"executed": [1, 100]}, {"executed": [1, None]}, {"success": [1, "yes"]}])
def test_a_bad_row_is_named_and_nothing_is_learned(bad):
    bandit = GatedBandit([1, 2])
    with pytest.raises(DataError, match="Row 1 "):
        bandit.learn({"executed": [1, 2], "success": [1, 0]} | bad)
    assert (bandit.posterior()["alpha"] == 2).all()


def test_the_loan_example_finds_the_best_rate_and_earns_more_when_warm(capsys):
    runpy.run_path(str(ROOT / "examples/loan_rates.py"))
    cold, warm = re.findall(r"favours (\d+)%, and earned ([\d.]+)", capsys.readouterr().out)
    assert warm[0] == "7"
    assert float(warm[1]) > float(cold[1])


def test_the_manuals_example_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/reference/bandit.md").read_text(), re.S)[1], names)
    assert names["bandit"].posterior().query("layer == 'coarse'")["alpha"].sum() == 3 * 2 + 4
