"""Solves many small weighted ridge regressions at once."""

from typing import NamedTuple

import numpy as np

from nightrate.models.core.grouped import group_sum


class RidgeFit(NamedTuple):
    intercept: np.ndarray  # (groups,)
    slopes: np.ndarray  # (groups, features)

    def predict(self, group: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Predict each row of `features` with the coefficients of its group."""
        return self.intercept[group] + np.einsum("ij,ij->i", self.slopes[group], features)


def ridge_by_group(
    group: np.ndarray,
    features: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    size: int,
    *,
    penalty: float,
    centre: np.ndarray | None = None,
    penalise_intercept: bool = False,
) -> RidgeFit:
    """Fit a ridge regression per group, at the stationary point of Σ w (y − b − β·x)² + λ |β − centre|².

    `features` is (rows, features); `centre` is (features,) or (groups, features), and zero by default.
    With positive weights this is scikit-learn's `Ridge`, without a Python call per group (Hoerl and Kennard, 1970).
    """
    design = [np.ones(len(group)), *np.ascontiguousarray(features.T)]
    width = len(design)
    gram = np.empty((size, width, width))
    moment = np.empty((size, width))
    for i, column in enumerate(design):
        weighted = weights * column
        moment[:, i] = group_sum(group, weighted * target, size)
        for j in range(i + 1):
            gram[:, i, j] = gram[:, j, i] = group_sum(group, weighted * design[j], size)
    gram += penalty * np.diag([float(penalise_intercept)] + [1.0] * (width - 1))
    if centre is not None:
        moment[:, 1:] += penalty * centre
    # A group without rows, or negative weights that cancel, leaves the matrix singular.
    solution = np.einsum("gij,gj->gi", np.linalg.pinv(gram, hermitian=True), moment)
    return RidgeFit(solution[:, 0], solution[:, 1:])
