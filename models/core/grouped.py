"""Computes sums, means and medians within numbered groups. An empty group gives NaN unless told otherwise."""

from math import prod

import numpy as np
import pandas as pd


def ratio(top: np.ndarray, bottom: np.ndarray, empty: float = np.nan) -> np.ndarray:
    """Divide element by element, with `empty` wherever `bottom` is not above zero."""
    return np.divide(top, bottom, out=np.full(np.broadcast(top, bottom).shape, float(empty)), where=bottom > 0)


def group_sum(group: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Sum `values` by their group number. The result has `size` entries, with 0 for an empty group."""
    return np.bincount(group, values, minlength=size).astype(float, copy=False)


def group_mean(group: np.ndarray, values: np.ndarray, size: int, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the weighted mean of each of `size` groups, leaving out NaN values."""
    known = ~np.isnan(values)
    weights = known * (1.0 if weights is None else weights)
    return ratio(group_sum(group, np.where(known, values, 0) * weights, size), group_sum(group, weights, size))


def group_median(group: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Take the median of `values` by group number. The result has `size` entries, with NaN for an empty group."""
    return pd.Series(values).groupby(group).median().reindex(range(size)).to_numpy(dtype=float)


def sum_rows(group: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Add up the rows of an array of any shape by group. The result has `size` rows."""
    from scipy import sparse  # here, so that `status` need not load SciPy

    members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), (size, len(group)))
    return (members @ rows.reshape(len(rows), prod(rows.shape[1:]))).reshape(size, *rows.shape[1:])


def first_known(first: np.ndarray, *fallbacks: np.ndarray | float) -> np.ndarray:
    """Fill each NaN in `first` from the earliest of `fallbacks` that has a value there."""
    for fallback in fallbacks:
        first = np.where(np.isnan(first), fallback, first)
    return first
