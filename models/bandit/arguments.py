"""Validates the arguments and logs that users hand to the public bandit."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from nightrate.models.bandit.arms import ArmGrid
from nightrate.models.core.errors import DataError, UsageError

MOST_CONTEXT_FEATURES = 100


def one_of(name: str, value: str, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`, or raise a `UsageError` that lists them."""
    if not isinstance(value, str) or value not in choices:
        raise UsageError(f"{name} cannot be {value!r}. Choose from {', '.join(choices)}.")
    return value


def arm_grid(arms: Any, fine: Any, payoffs: Any) -> ArmGrid:
    """Build a bandit's arms as every product of a multiplier in `arms` and one in `fine`, or raise `UsageError`.

    All numbers must be positive and the products distinct. `payoffs`, if given, has a reward for each of `arms`.
    """
    grid = ArmGrid(
        _require_positive_list("arms", arms),
        _require_positive_list("fine", fine),
        None if payoffs is None else _require_positive_list("payoffs", payoffs),
    )
    if grid.payoffs and len(grid.payoffs) != len(grid.coarse):
        raise UsageError(f"There are {len(grid.coarse)} arms and {len(grid.payoffs)} payoffs. Give one for each arm.")
    if (np.diff(np.sort(np.log(grid.values), axis=None)) < 1e-9).any():
        raise UsageError("Two arms, or two products of an arm and a fine level, are equal. Make them all different.")
    return grid


def task_table(tasks: Any) -> pd.DataFrame:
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


def column(log: pd.DataFrame, name: str) -> pd.Series:
    """Return a column of the log, or raise a `DataError` that names it."""
    if name not in log:
        raise DataError(f"The log has no column `{name}`. Add it, or rename the one that holds it.")
    return log[name]


def numbers(log: pd.DataFrame, name: str) -> np.ndarray:
    """Return a column as floats, with NaN for whatever is not a number."""
    return pd.to_numeric(column(log, name), errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def context_table(log: pd.DataFrame, names: Any) -> pd.DataFrame:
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
        table = pd.DataFrame({name: column(log, name) for name in names}, log.index)
    features = pd.Series(1, table.columns)
    for name in table:
        if pd.api.types.is_numeric_dtype(table[name]):
            require(log, name, ~np.isinf(numbers(log, name)), "a finite number, or empty")
        else:
            features[name] = table[name].nunique(dropna=False)
    if features.sum() > MOST_CONTEXT_FEATURES:
        raise DataError(
            f"The context has {features.sum():,} numbers and labels, and `{features.idxmax()}` has the most. The limit "
            f"is {MOST_CONTEXT_FEATURES}. Group its labels, or name a column of numbers in `context=`."
        )
    return table


def require(log: pd.DataFrame, name: str, good: np.ndarray, should: str) -> None:
    """Raise a `DataError` that names the first row where `good` is false."""
    if not good.all():
        row = int(good.argmin())
        raise DataError(f"Row {log.index[row]} of the log has {name} `{log[name].iloc[row]}`. It should be {should}.")


def _require_positive_list(name: str, given: Any) -> tuple[float, ...]:
    """Return `given` as a tuple of floats, or raise `UsageError` unless it lists finite, positive numbers."""
    values = np.asarray(given)
    is_list = values.ndim == 1 and values.size > 0 and values.dtype.kind in "iuf"
    if not (is_list and np.all((values > 0) & np.isfinite(values))):
        raise UsageError(f"{name} should be a list of positive numbers.")
    return tuple(values.astype(float).tolist())
