import pandas as pd
import pytest

from nightrate.expectations import suite
from nightrate.expectations.suite import SuiteError, between, empty, evaluate, holds, one_of, positive


def test_every_failing_row_comes_back_under_its_own_label():
    rows = pd.DataFrame({"x": range(5000)}, index=range(7, 5007))
    (verdict,) = evaluate("suite", rows, [between("code", "x", "", low=4000)])
    assert not verdict.passed and list(verdict.failing) == list(range(7, 4007))


def test_an_expectation_that_errors_does_not_pass():
    with pytest.raises(SuiteError):
        evaluate("suite", pd.DataFrame({"x": ["text"]}), [between("code", "x", "", low=0)])


def test_a_long_table_gets_the_verdicts_of_a_short_one(monkeypatch):
    rows = pd.DataFrame({"x": [3, None, 0, 9], "word": ["a", "b", None, "a"], "flag": [True, True, False, True]})
    rows = rows.assign(off=[1, None, float("inf"), 2], note=pd.array([None, None, "odd", None], dtype="str"))
    rules = [between("", "x", "", 0, 9), between("", "x", "", high=8), positive("", "x", ""), positive("", "off", "")]
    rules += [one_of("", "word", "", words) for words in ("a", "ab")] + [empty("", "note", "")]
    rules += [holds("", "flag", "", mostly) for mostly in (0.7, 1)]
    verdicts = [(verdict.passed, list(verdict.failing)) for verdict in evaluate("suite", rows, rules)]
    monkeypatch.setattr(suite, "_MANY_ROWS", 1)
    assert [(verdict.passed, list(verdict.failing)) for verdict in evaluate("suite", rows, rules)] == verdicts
    assert [passed for passed, _ in verdicts] == [True, False, False, False, False, True, False, True, False]
