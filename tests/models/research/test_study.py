import numpy as np
import pytest
from scipy import stats

from nightrate.models.research.replication.claims import Claim
from nightrate.models.research.replication.environment import HISTORY_NIGHTS, SCENARIOS, STANDARD
from nightrate.models.research.replication.episodes import Experiment, run, warm_start
from nightrate.models.research.replication.intervals import Estimate, estimate, ratio_of
from nightrate.models.research.replication.study import diagnose, episodes_to_80


@pytest.mark.parametrize("scenario", SCENARIOS.values())
def test_regret_is_measured_from_the_price_that_earns_most(scenario):
    world = Experiment.create(scenario, 20, 2)
    assert all((world.regret(np.exp(world.live.log_best) * off) > 0).all() for off in (0.8, 0.995, 1.005, 1.2))


def test_a_cold_agent_learns_behind_the_gate():
    world = Experiment.create(STANDARD, 300, 10)
    played = run(world, "hier_ts", warm_start(world, "cold"), 300)
    assert ratio_of(*(regret[:, -100:].sum(axis=1) for regret in (played.regret, world.untaught_regret()))).high < 1
    assert 0.1 < (played.episodes.executed != played.episodes.recommended).mean() < 0.2


def test_the_conditions_weigh_the_history_and_a_run_repeats():
    world = Experiment.create(STANDARD, 5, 2)
    cold, weighted, blended, whole, again = (
        run(world, "factored", warm_start(world, name), 5)
        for name in ("cold", "importance", "blended", "unblended", "unblended")
    )
    sizes = [played.effective_history[0] / HISTORY_NIGHTS for played in (cold, blended, whole)]
    assert sizes == pytest.approx([0, 0.425, 1])
    assert 0 < weighted.effective_history[0] < HISTORY_NIGHTS
    np.testing.assert_array_equal(whole.regret, again.regret)


@pytest.mark.slow
def test_the_history_flatters_the_weekends_arm_and_the_contextual_warm_up_saves_what_the_paper_promises():
    world = Experiment.create(STANDARD, 50, 15)
    starts = {name: warm_start(world, name) for name in ("cold", "blended", "contextual")}
    arms, parts = diagnose(world, "hier_ts", starts)
    assert arms["seen"][1.06] > arms["true"][1.06] + 0.05
    assert arms["adjusted"][1.06] == pytest.approx(arms["true"][1.06], abs=0.015)
    assert parts["contextual"].value < 1 - 0.117
    assert parts["contextual, on no context"].low > 1


def test_episodes_to_80_is_the_end_of_the_first_window_that_gets_there():
    step = np.r_[np.zeros(100), np.ones(400)][None]
    assert [episodes_to_80(curve, step).item() for curve in (step, step + 1, step / 2)] == [108, 10, 500]


def test_an_interval_agrees_with_students_and_a_ratio_is_paired():
    sample = np.random.default_rng(0).normal(10, 1, 15)
    expected = stats.t.interval(0.95, 14, sample.mean(), stats.sem(sample))
    assert estimate(sample) == pytest.approx((sample.mean(), *expected), abs=0.07)
    assert ratio_of(2 * sample, sample) == pytest.approx((2, 2, 2))


@pytest.mark.parametrize(
    ("found", "below", "above"),
    [
        ((0.8, 0.7, 0.9), "holds", "does not hold"),
        ((0.9, 0.7, 1.1), "undecided", "undecided"),
        ((1.2, 1.1, 1.3), "does not hold", "holds"),
    ],
)
def test_a_verdict_follows_the_whole_interval(found, below, above):
    assert [Claim("", "", Estimate(*found), side, 1).verdict for side in ("below", "above")] == [below, above]
