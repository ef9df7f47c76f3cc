import pandas as pd
import pytest

from nightrate.expectations.suite import SuiteError, between, judge


def test_every_failing_row_comes_back_under_its_own_label():
    rows = pd.DataFrame({"x": range(5000)}, index=range(7, 5007))
    (verdict,) = judge(rows, [between("code", "x", "", low=4000)])
    assert not verdict.passed and list(verdict.failing) == list(range(7, 4007))


def test_an_expectation_that_errors_does_not_pass():
    with pytest.raises(SuiteError):
        judge(pd.DataFrame({"x": ["text"]}), [between("code", "x", "", low=0)])
