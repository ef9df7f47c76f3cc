import re
from pathlib import Path

import pandas as pd
import pytest

from nightrate.expectations.kinds import KINDS
from nightrate.expectations.suite import SuiteError, between, judge


def test_every_failing_row_comes_back_under_its_own_label():
    rows = pd.DataFrame({"x": range(5000)}, index=range(7, 5007))
    (verdict,) = judge(rows, [between("code", "x", "", low=4000)])
    assert not verdict.passed and list(verdict.failing) == list(range(7, 4007))


def test_an_expectation_that_errors_does_not_pass():
    with pytest.raises(SuiteError):
        judge(pd.DataFrame({"x": ["text"]}), [between("code", "x", "", low=0)])


def test_the_manual_lists_every_code_under_its_effect():
    manual = (Path(__file__).parents[2] / "docs" / "data-quality.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `(\w+)` \| ([a-z ]+) \|", manual, re.MULTILINE))
    assert {code: kind.effect.replace("_", " ") for code, kind in KINDS.items()}.items() <= listed.items()
