import re
from pathlib import Path

import pytest

from tests.desk import Desk

pytestmark = pytest.mark.slow


def test_replicate_writes_one_page_with_the_verdicts_that_it_prints(tmp_path):
    desk = Desk(tmp_path)
    result = desk.command("replicate", "--seeds", 2)
    assert result.exit_code == 0
    page = (desk.home / "reports/replication.html").read_text()
    kept = Path(re.search("Report: (.*)", result.stdout)[1])
    assert kept.name.startswith("replication-2-seeds-")
    assert kept.read_text() == page
    printed = re.findall(r"^(holds|does not hold|undecided) ", result.stdout, re.M)
    assert len(printed) == 18
    assert re.findall(r'class="badge \w+">([^<]+)', page) == printed
    assert re.findall(r'src="([^,]*)', page) == ["data:image/png;base64"] * 5
    assert all(text in page for text in ("7.435", "budget_constrained", "simulated", "too narrow", "without caution"))


@pytest.mark.parametrize(("out", "message"), [("inbox", "is a folder"), ("file/report.html", "Cannot write")])
def test_a_report_that_cannot_be_saved_is_refused_before_the_experiments(tmp_path, out, message):
    (tmp_path / "file").touch()
    result = Desk(tmp_path).command("replicate", "--out", tmp_path / out)
    assert result.exit_code == 2
    assert message in result.stderr
    assert "Running" not in result.stderr
