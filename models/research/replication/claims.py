"""Lists what the paper reports, and tests each claim on a study."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.stats import rankdata

from nightrate.models.research.replication.environment import HISTORY_NIGHTS
from nightrate.models.research.replication.intervals import Estimate, estimate, ratio_of
from nightrate.models.research.replication.study import AGENTS, CHAMPION, CONTROL, Study, episodes_to_80

CHECKPOINTS = (50, 100, 200)
BENCHMARK_EPISODES = 150
PAPER_REGRET = {"cold": (2.180, 4.290, 7.939), "importance": (2.671, 5.044, 9.556), "blended": (1.926, 3.802, 7.435)}
PAPER_SAVING = 0.117  # of a cold start's regret, at the first checkpoint
PAPER_EPISODES = {"cold": 150, "blended": 30}
PAPER_EFFECTIVE_HISTORY = {"importance": 52}
PAPER_SCENARIOS = {
    "cold_start": {"coarse_to_fine": 1.03, "deep_hier_ts_v2": 0.91, "hier_ts": 1.07},
    "budget_constrained": {"coarse_to_fine": 0.99, "deep_hier_ts_v2": 1.00, "hier_ts": 0.98},
    "noisy_market": {"coarse_to_fine": 0.97, "deep_hier_ts_v2": 1.00, "hier_ts": 0.97},
    "stable_market": {"coarse_to_fine": 0.97, "deep_hier_ts_v2": 0.97, "hier_ts": 0.99},
}


class Claim(NamedTuple):
    text: str
    measure: str
    found: Estimate
    side: Literal["below", "above"]
    threshold: float

    @property
    def verdict(self) -> Literal["holds", "does not hold", "undecided"]:
        """Whether the estimate's interval lies on the claimed side of the threshold, on the other, or across it."""
        if self.found.low <= self.threshold <= self.found.high:
            return "undecided"
        return "holds" if (self.found.high < self.threshold) == (self.side == "below") else "does not hold"


def claims(study: Study) -> list[Claim]:
    """Return each claim of the replicated pricing paper, with the simulation's estimate and the threshold to meet."""
    # The last is not the paper's: whether our contextual warm-up gives the saving that the paper claims for its own.
    early = CHECKPOINTS[0]
    found = ratio_of(study.regret("contextual", early), study.regret("cold", early))
    text = f"Our contextual warm-up saves the paper's {PAPER_SAVING:.1%} at {early} episodes"
    ours = Claim(text, f"regret at {early}, contextual / cold", found, "below", round(1 - PAPER_SAVING, 3))
    return [*_on_warm_up(study), *_on_agents(study), *_on_scenarios(study), ours]


def _on_warm_up(study: Study) -> list[Claim]:
    """Test the paper's claims on its warm-up: its regret, its speed, and what the weights and the gate do."""

    def less_regret(text: str, better: str, worse: str, episodes: int = 200) -> Claim:
        """Build the claim that the warm-up `better` has less cumulative regret than `worse`."""
        found = ratio_of(study.regret(better, episodes), study.regret(worse, episodes))
        return Claim(text, f"regret at {episodes}, {better} / {worse}", found, "below", 1)

    curves = study.performance("cold"), study.performance("blended")
    speed_up = estimate(*curves, of=lambda cold, warm: episodes_to_80(cold, cold) / episodes_to_80(warm, cold))
    discount = estimate(study.runs[CHAMPION, "importance"].effective_history, of=lambda size: HISTORY_NIGHTS / size)
    distance = study.ks_distance("executed")
    return [
        *(less_regret(f"Warm-up beats a cold start at {n} episodes", "blended", "cold", n) for n in CHECKPOINTS),
        less_regret("Warm-up beats importance weighting", "blended", "importance"),
        less_regret("Importance weighting is worse than a cold start", "cold", "importance"),
        less_regret("Warm-up without the blend does harm", "blended", "unblended"),
        Claim("Warm-up converges five times sooner", "episodes to 80%, cold / blended", speed_up, "above", 5),
        Claim("Importance weights shrink the history 20 times", "nights / effective size", discount, "above", 20),
        Claim("The gate makes executed arms match the history's", "KS distance", distance, "below", 0.05),
    ]


def _on_agents(study: Study) -> list[Claim]:
    """Test the paper's claims on which agents gain from a warm-up, and how they rank by regret."""
    cold, warm = (
        np.column_stack([study.regret(condition, BENCHMARK_EPISODES, agent) for agent in AGENTS])
        for condition in ("cold", "blended")
    )
    cascade = AGENTS.index("coarse_to_fine")
    worst = estimate(warm, cold, of=lambda warm, cold: (warm / cold).max(axis=1))
    lead = estimate(warm, of=lambda regret: regret[:, cascade] / np.delete(regret, cascade, axis=1).min(axis=1))
    agreement = estimate(warm, cold, of=_spearman)
    scaffold = ratio_of(study.regret("cold", agent="factored"), study.regret("cold", agent=CONTROL))
    at = f"regret at {BENCHMARK_EPISODES}"
    return [
        Claim("Every agent gains from warm-up", f"{at}, blended / cold, worst agent", worst, "below", 1),
        Claim("coarse_to_fine has the least regret when warm", f"{at}, over the best other", lead, "below", 1),
        Claim("The agents rank alike, cold and warm", f"rank correlation of {at}", agreement, "above", 0.8),
        Claim("Two layers beat 25 separate arms", "cold regret at 200, factored / control", scaffold, "below", 1),
    ]


def _on_scenarios(study: Study) -> list[Claim]:
    """Test whether the paper's winning agent earns the most in each market scenario."""
    found = []
    for scenario, printed in PAPER_SCENARIOS.items():
        ranked = sorted(printed, key=printed.__getitem__, reverse=True)
        revenues = (study.scenario_revenue(scenario, agent) for agent in ranked)
        lead = estimate(*revenues, of=lambda winner, *others: winner / np.max(others, axis=0))
        found.append(Claim(f"{ranked[0]} wins {scenario}", "revenue over the paper's other two", lead, "above", 1))
    return found


def _spearman(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the Spearman rank correlation of each row of `first` with the same row of `second`."""
    size = first.shape[1]
    return 1 - 6 * ((rankdata(first, axis=1) - rankdata(second, axis=1)) ** 2).sum(axis=1) / (size**3 - size)
