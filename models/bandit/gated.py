"""Implements the public bandit, which recommends to a person and learns from what they executed."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nightrate.models.bandit.arms import ArmGrid
from nightrate.models.bandit.contextual import Cases, context_features, contextual_counts
from nightrate.models.bandit.posteriors import MECHANISMS, Layers, Tasks
from nightrate.models.bandit.thompson import choice_chances, pick
from nightrate.models.bandit.warm_up import CONDITIONS, LoggedTrials, blend_weight, history_weights
from nightrate.models.core.errors import DataError, UsageError
from nightrate.models.core.grouped import group_sum

OFF_GRID = 1.5  # an executed arm more than this factor outside the arms' range is a mistake, such as a wrong unit

MOST_CONTEXT_FEATURES = 100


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
        self._arms = _arm_grid(arms, fine, payoffs)
        self._mechanism = MECHANISMS[_one_of("agent", agent, MECHANISMS)]
        table = _task_table({"task": ["all"]} if tasks is None else tasks)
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
        _one_of("condition", condition, CONDITIONS)
        if context is not None and condition != "contextual":
            raise UsageError(f"The condition {condition!r} takes no `context=`. Pass condition='contextual'.")
        log, size = pd.DataFrame(log), len(self._names)
        task, arm, success = self._read(log)
        if condition == "contextual":
            features = context_features(_context_table(log, context))
            self._history = contextual_counts(self._arms, Cases(task, arm, success, np.ones(len(log)), features), size)
        else:
            alpha = blend_weight(group_sum(task, success, size))
            labels, propensity = pd.factorize(log["context"])[0] if "context" in log else np.zeros(len(log)), None
            if condition == "importance" and "propensity" in log:
                propensity = _numbers(log, "propensity")
                _require(log, "propensity", (propensity > 0) & (propensity <= 1), "above 0 and at most 1")
            weights = history_weights(condition, LoggedTrials(task, arm, np.ones(len(log)), labels, propensity), alpha)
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
        if isinstance(cases, int | np.integer):
            if len(self._names) > 1 or cases < 0:
                raise UsageError("Pass a list with the task of each case, or a count if there is only one task.")
            task = np.zeros(cases, dtype=int)
        else:
            names = list(cases) if pd.api.types.is_list_like(cases) else [cases]
            if ((task := self._names.get_indexer(names)) < 0).any():
                raise UsageError(f"{names[task.argmin()]!r} is not one of the bandit's tasks. Add it to `tasks`.")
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
            index = pd.MultiIndex.from_product([self._names, [layer], self._arms.levels(layer)])
            table = pd.DataFrame(posterior.reshape(-1, 2), index, ["alpha", "beta"])
            tables.append(table.assign(chance=self._chances(layer, posterior).ravel()))
        return pd.concat(tables).dropna().reset_index(names=["task", "layer", "level"])

    def _layers(self) -> Layers:
        """Return the Beta posteriors from past plus live counts, keyed by set of arms: coarse, fine or joint."""
        counts = self._history + self._live
        return self._mechanism(counts, self._tasks.regrouped(counts) if self._online_clusters else self._tasks)

    def _chances(self, layer: str, posterior: np.ndarray) -> np.ndarray:
        """Return tasks × levels: the chance that Thompson sampling picks each level of this layer."""
        return choice_chances(posterior[..., 0], posterior[..., 1], self._arms.worth(layer))

    def _read(self, log: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Validate a log, and return each row's task number, nearest arm and whether it succeeded."""
        task = np.zeros(len(log), dtype=int)
        if "task" in log or len(self._names) > 1:
            task = self._names.get_indexer(_column(log, "task"))
            _require(log, "task", task >= 0, "one of those given as `tasks`")
        executed, success = _numbers(log, "executed"), _numbers(log, "success")
        low, high = self._arms.values.min(), self._arms.values.max()
        near = (executed >= low / OFF_GRID) & (executed <= high * OFF_GRID)
        _require(log, "executed", near, f"a number near the arms, which run from {low:g} to {high:g}")
        _require(log, "success", np.isin(success, (0, 1)), "true or false, or 1 or 0")
        return task, self._arms.nearest(executed), success == 1


def _one_of(name: str, value: str, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`, or raise a `UsageError` that lists them."""
    if not isinstance(value, str) or value not in choices:
        raise UsageError(f"{name} cannot be {value!r}. Choose from {', '.join(choices)}.")
    return value


def _arm_grid(arms: Any, fine: Any, payoffs: Any) -> ArmGrid:
    """Build a bandit's arms as every product of a multiplier in `arms` and one in `fine`, or raise `UsageError`.

    All numbers must be positive and the products distinct. `payoffs`, if given, has a reward for each of `arms`.
    """
    levels = _positive_list("arms", arms), _positive_list("fine", fine)
    grid = ArmGrid(*levels, None if payoffs is None else _positive_list("payoffs", payoffs))
    if grid.payoffs and len(grid.payoffs) != len(grid.coarse):
        raise UsageError(f"There are {len(grid.coarse)} arms and {len(grid.payoffs)} payoffs. Give one for each arm.")
    if (np.diff(np.sort(np.log(grid.values), axis=None)) < 1e-9).any():
        raise UsageError("Two arms, or two products of an arm and a fine level, are equal. Make them all different.")
    return grid


def _task_table(tasks: Any) -> pd.DataFrame:
    """Validate a table with a row per bandit problem (such as a property), and return it indexed by name.

    `cluster` becomes a number, and the traits become floats.
    """
    table = pd.DataFrame(tasks).copy()
    if table.empty or "task" not in table or table["task"].isna().any() or table["task"].duplicated().any():
        raise DataError("tasks needs a column `task` that names each task once.")
    table = table.set_index("task")
    cluster = pd.factorize(table.pop("cluster"), use_na_sentinel=False)[0] if "cluster" in table else 0
    for name, trait in table.items():
        if not pd.api.types.is_numeric_dtype(trait) or np.isinf(trait).any():
            raise DataError(f"The trait `{name}` in tasks is not all finite numbers. Encode it, or leave it out.")
    return table.astype(float).assign(cluster=cluster)


def _column(log: pd.DataFrame, name: str) -> pd.Series:
    """Return a column of the log, or raise a `DataError` that names it."""
    if name not in log:
        raise DataError(f"The log has no column `{name}`. Add it, or rename the one that holds it.")
    return log[name]


def _numbers(log: pd.DataFrame, name: str) -> np.ndarray:
    """Return a column as floats, with NaN for whatever is not a number."""
    return pd.to_numeric(_column(log, name), errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _context_table(log: pd.DataFrame, names: Any) -> pd.DataFrame:
    """Return the log's covariates: the columns in `names`, or else the column `context` as categories.

    Raise if one is missing, infinite or not known before the arm was chosen, or if there are too many labels.
    """
    if names is None:
        if "context" not in log:
            raise DataError(
                "The contextual warm-up needs what the earlier policy looked at. Add a column `context` with a label "
                "for each kind of case, or name the log's own columns, as in context=['weekday', 'size']."
            )
        table = log[["context"]].astype("category")
    else:
        names = list(names) if pd.api.types.is_list_like(names) else [names]
        if barred := [name for name in names if name in ("executed", "success")]:
            raise UsageError(f"`{barred[0]}` cannot be context. Name only what was known before the arm was chosen.")
        table = pd.DataFrame({name: _column(log, name) for name in names}, log.index)
    features = pd.Series(1, table.columns)
    for name in table:
        if pd.api.types.is_numeric_dtype(table[name]):
            _require(log, name, ~np.isinf(_numbers(log, name)), "a finite number, or empty")
        else:
            features[name] = table[name].nunique(dropna=False)
    if features.sum() > MOST_CONTEXT_FEATURES:
        raise DataError(
            f"The context has {features.sum():,} numbers and labels, and `{features.idxmax()}` has the most. The limit "
            f"is {MOST_CONTEXT_FEATURES}. Group its labels, or name a column of numbers in `context=`."
        )
    return table


def _require(log: pd.DataFrame, name: str, good: np.ndarray, should: str) -> None:
    """Raise a `DataError` that names the first row where `good` is false."""
    if not good.all():
        row = int(good.argmin())
        raise DataError(f"Row {log.index[row]} of the log has {name} `{log[name].iloc[row]}`. It should be {should}.")


def _positive_list(name: str, given: Any) -> tuple[float, ...]:
    """Return `given` as a tuple of floats, or raise `UsageError` unless it lists finite, positive numbers."""
    values = np.asarray(given)
    is_list = values.ndim == 1 and values.size > 0 and values.dtype.kind in "iuf"
    if not (is_list and np.all((values > 0) & np.isfinite(values))):
        raise UsageError(f"{name} should be a list of positive numbers.")
    return tuple(values.astype(float).tolist())
