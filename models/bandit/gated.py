"""Implements the public bandit, which recommends to a person and learns from what they executed."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nightrate.models.bandit import arguments
from nightrate.models.bandit.contextual import Cases, context_features, contextual_counts
from nightrate.models.bandit.posteriors import MECHANISMS, Layers, Tasks
from nightrate.models.bandit.thompson import choice_chances, pick
from nightrate.models.bandit.warm_up import CONDITIONS, LoggedTrials, blend_weight, history_weights
from nightrate.models.core.errors import UsageError
from nightrate.models.core.grouped import group_sum

OFF_GRID = 1.5  # an executed arm more than this factor outside the arms' range is a mistake, such as a wrong unit


class GatedBandit:
    """Thompson sampling on payoff × chance of success, for one task or many that learn from each other.

    An action is one of `arms` times one of `fine`. A success pays the action itself, unless `payoffs` gives a value
    for each arm. `tasks` is a table with the column `task`, an optional `cluster`, and any numeric traits.

    A log is a table with the columns `executed` and `success`, and `task` where there are several.
    """

    def __init__(
        self,
        arms: Sequence[float],
        *,
        fine: Sequence[float] = (1.0,),
        payoffs: Sequence[float] | None = None,
        tasks: Any = None,
        agent: str = "hier_ts",
        online_clusters: bool = False,
        seed: int = 0,
    ) -> None:
        """Set up a Thompson-sampling bandit over `arms` × `fine` for each row of `tasks`, or one without `tasks`."""
        self._arms = arguments.arm_grid(arms, fine, payoffs)
        self._mechanism = MECHANISMS[arguments.one_of("agent", agent, MECHANISMS)]
        table = arguments.task_table({"task": ["all"]} if tasks is None else tasks)
        self._names = table.index
        self._tasks = Tasks(self._arms, table.pop("cluster").to_numpy(), table.to_numpy(dtype=float))
        self._online_clusters = online_clusters
        self._rng = np.random.default_rng(seed)
        self._history, self._live = np.zeros((2, len(table), *self._arms.values.shape, 2))

    def warm_up(self, log: Any, condition: str = "blended", *, context: str | Sequence[str] | None = None) -> pd.Series:
        """Start from an earlier policy's log, in place of any given before. Returns each task's effective sample size.

        `importance` uses the log's `propensity` of the executed arm, or else estimates it within each `context`.
        `contextual` compares the arms on like cases: by the columns that `context` names, or else the log's `context`.
        """
        arguments.one_of("condition", condition, CONDITIONS)
        if context is not None and condition != "contextual":
            raise UsageError(f"The condition {condition!r} takes no `context=`. Pass condition='contextual'.")
        log, size = pd.DataFrame(log), len(self._names)
        task, arm, success = self._read(log)
        if condition == "contextual":
            features = context_features(arguments.context_table(log, context))
            self._history = contextual_counts(self._arms, Cases(task, arm, success, np.ones(len(log)), features), size)
        else:
            alpha = blend_weight(group_sum(task, success, size))
            weights = history_weights(condition, _logged_trials(log, task, arm, condition), alpha)
            self._history = self._arms.count(task, arm, success, weights, size)
        return pd.Series(self._history.sum(axis=(1, 2, 3)), self._names, name="effective_sample_size")

    def learn(self, log: Any) -> None:
        """Add a table of live trials to the bandit's success counts, at full weight, for the arm that was played."""
        task, arm, success = self._read(pd.DataFrame(log))
        self._live += self._arms.count(task, arm, success, np.ones(len(task)), len(self._names))

    def recommend(self, cases: int | Sequence[Hashable] = 1) -> pd.DataFrame:
        """Choose arms by Thompson sampling, and return a row of `task`, `recommended` arm and `chance` for each.

        `cases` names the task (a bandit problem, such as a property) of each draw. With only one task, it may be the
        number of draws.
        """
        task = self._cases(cases)
        arm, chance = np.ones((2, len(task)))
        for layer, posterior in self._layers().items():
            chances = self._chances(layer, posterior)[task]
            drawn = pick(chances, self._rng.random(len(task)))
            arm *= self._arms.levels(layer)[drawn]
            chance *= chances[np.arange(len(task)), drawn]
        return pd.DataFrame({"task": self._names[task], "recommended": arm, "chance": chance})

    def posterior(self) -> pd.DataFrame:
        """Return each arm's Beta posterior, `alpha` and `beta`, with its `chance` of being recommended.

        There is a row per task (a bandit problem), layer (coarse, fine or joint) and multiplier that may be tried.
        """
        tables = []
        for layer, posterior in self._layers().items():
            index = pd.MultiIndex.from_product(
                [self._names, [layer], self._arms.levels(layer)], names=["task", "layer", "level"]
            )
            table = pd.DataFrame(posterior.reshape(-1, 2), index, ["alpha", "beta"])
            tables.append(table.assign(chance=self._chances(layer, posterior).ravel()))
        return pd.concat(tables).dropna().reset_index()

    def _layers(self) -> Layers:
        """Return the Beta posteriors from past plus live counts, keyed by set of arms: coarse, fine or joint."""
        counts = self._history + self._live
        return self._mechanism(counts, self._tasks.regrouped(counts) if self._online_clusters else self._tasks)

    def _chances(self, layer: str, posterior: np.ndarray) -> np.ndarray:
        """Return tasks × levels: the chance that Thompson sampling picks each level of this layer."""
        return choice_chances(posterior[..., 0], posterior[..., 1], self._arms.worth(layer))

    def _cases(self, cases: Any) -> np.ndarray:
        """Return the index of the bandit problem for each name in `cases`, or that many zeros for a count."""
        if isinstance(cases, int | np.integer):
            if len(self._names) > 1 or cases < 0:
                raise UsageError("Pass a list with the task of each case, or a count if there is only one task.")
            return np.zeros(cases, dtype=int)
        names = list(cases) if pd.api.types.is_list_like(cases) else [cases]
        task = self._names.get_indexer(names)
        if (task < 0).any():
            raise UsageError(f"{names[task.argmin()]!r} is not one of the bandit's tasks. Add it to `tasks`.")
        return task

    def _read(self, log: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Validate a log, and return each row's task number, nearest arm and whether it succeeded."""
        task = np.zeros(len(log), dtype=int)
        if "task" in log or len(self._names) > 1:
            task = self._names.get_indexer(arguments.column(log, "task"))
            arguments.require(log, "task", task >= 0, "one of those given as `tasks`")
        executed, success = arguments.numbers(log, "executed"), arguments.numbers(log, "success")
        low, high = self._arms.values.min(), self._arms.values.max()
        near = (executed >= low / OFF_GRID) & (executed <= high * OFF_GRID)
        arguments.require(log, "executed", near, f"a number near the arms, which run from {low:g} to {high:g}")
        arguments.require(log, "success", np.isin(success, (0, 1)), "true or false, or 1 or 0")
        return task, self._arms.nearest(executed), success == 1


def _logged_trials(log: pd.DataFrame, task: np.ndarray, arm: np.ndarray, condition: str) -> LoggedTrials:
    """Pack a log's rows as single bandit trials with their context, and their propensity for importance weights."""
    context = pd.factorize(log["context"])[0] if "context" in log else np.zeros(len(log))
    propensity = None
    if condition == "importance" and "propensity" in log:
        propensity = arguments.numbers(log, "propensity")
        arguments.require(log, "propensity", (propensity > 0) & (propensity <= 1), "above 0 and at most 1")
    return LoggedTrials(task, arm, np.ones(len(log)), context, propensity)
