import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from nightrate.models.core.ridge import ridge_by_group


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.floats(0.01, 30), st.booleans())
def test_each_group_gets_scikit_learns_ridge(seed, penalty, penalise_intercept):
    rng = np.random.default_rng(seed)
    group, x, y, weight = np.arange(60) % 3, rng.normal(size=(60, 4)), rng.normal(size=60), rng.uniform(0.1, 2, 60)
    centre = rng.normal(size=4)

    fit = ridge_by_group(group, x, y, weight, 4, penalty=penalty, centre=centre, penalise_intercept=penalise_intercept)

    for number in range(3):
        rows = group == number
        design = np.column_stack([np.ones(20), x[rows]]) if penalise_intercept else x[rows]
        other = Ridge(penalty, fit_intercept=not penalise_intercept).fit(
            design, y[rows] - x[rows] @ centre, weight[rows]
        )
        expected = other.coef_ if penalise_intercept else [other.intercept_, *other.coef_]
        np.testing.assert_allclose([fit.intercept[number], *(fit.slopes[number] - centre)], expected, atol=1e-8)
    np.testing.assert_allclose(fit.slopes[3], centre)
