import pandas as pd
import pytest

from nightrate.expectations.inputs import check_inputs
from nightrate.infra.reports.quality import SHOWN_PER_KIND, write_quality_report
from tests.expectations.inboxes import AS_OF, edited, portfolio

pytestmark = pytest.mark.slow


def test_the_page_caps_rows_and_users_text_stays_text(tmp_path):
    tables = edited(portfolio(), "reservations", range(25), property_id="=<script>alert(1)</script>")
    checked = check_inputs(tables, AS_OF)
    path = tmp_path / "reports" / "run.html"
    found = {"findings": checked.findings, "flagged": checked.flagged, "checks": checked.checks}
    write_quality_report(path, as_of=AS_OF, outcome="published", row_counts={"reservations": 60}, **found)
    page = path.read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page
    assert page.count("<td>reservations.csv</td>") == SHOWN_PER_KIND and "<b>25</b>Rows set aside" in page
    assert list(pd.read_csv(path.with_suffix(".csv"))["property_id"]) == ["'=<script>alert(1)</script>"] * 25


def test_a_failed_run_has_a_page_that_does_not_claim_all_is_well(tmp_path):
    path = tmp_path / "run.html"
    nothing = {"findings": [], "flagged": None, "row_counts": {}, "checks": []}
    write_quality_report(path, as_of=AS_OF, outcome="failed", failure="The disk is full.", **nothing)
    page = path.read_text(encoding="utf-8")
    assert "The disk is full." in page and "Nothing was found" not in page
    assert list(tmp_path.iterdir()) == [path]
