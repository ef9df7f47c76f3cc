"""Checks on what users hand to the public bandit."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from nightrate.models.bandit.arms import ArmGrid
from nightrate.models.core.errors import DataError, UsageError


def one_of(name: str, value: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise UsageError(f"{name} cannot be {value!r}. Choose from {', '.join(choices)}.")
    return value


def arm_grid(arms: Any, fine: Any, payoffs: Any) -> ArmGrid:
    grid = ArmGrid(
        _positive("arms", arms), _positive("fine", fine), None if payoffs is None else _positive("payoffs", payoffs)
    )
    if grid.payoffs and len(grid.payoffs) != len(grid.coarse):
        raise UsageError(f"There are {len(grid.coarse)} arms and {len(grid.payoffs)} payoffs. Give one for each arm.")
    if (np.diff(np.sort(np.log(grid.values), axis=None)) < 1e-9).any():
        raise UsageError("Two arms, or two products of an arm and a fine level, are equal. Make them all different.")
    return grid


def task_table(tasks: Any) -> pd.DataFrame:
    """Indexed by the task's name, with `cluster` as a number, and the traits."""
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
    if name not in log:
        raise DataError(f"The log has no column `{name}`. Add it, or rename the one that holds it.")
    return log[name]


def numbers(log: pd.DataFrame, name: str) -> np.ndarray:
    """NaN for whatever is not a number."""
    return pd.to_numeric(column(log, name), errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def require(log: pd.DataFrame, name: str, good: np.ndarray, should: str) -> None:
    if not good.all():
        row = int(good.argmin())
        raise DataError(f"Row {log.index[row]} of the log has {name} `{log[name].iloc[row]}`. It should be {should}.")


def _positive(name: str, given: Any) -> tuple[float, ...]:
    values = np.asarray(given)
    if (
        values.ndim != 1
        or not values.size
        or values.dtype.kind not in "iuf"
        or not np.all((values > 0) & np.isfinite(values))
    ):
        raise UsageError(f"{name} should be a list of positive numbers.")
    return tuple(values.astype(float).tolist())
