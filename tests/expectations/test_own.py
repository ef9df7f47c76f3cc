import json

import great_expectations as gx
import great_expectations.expectations as gxe
import pytest

from nightrate.expectations.inputs import InputsRefused, check_inputs
from nightrate.expectations.own import read_own_suites
from nightrate.infra.reports.quality import data_docs_of, write_quality_report
from nightrate.models.core.findings import Effect, Refusal
from tests.expectations.inboxes import AS_OF, edited, feed, portfolio


def write(home, name, text):
    (home / "expectations").mkdir(exist_ok=True)
    (home / "expectations" / name).write_text(text)


def check(home, table, *expectations, tables=None):
    gx.get_context(mode="ephemeral")
    write(home, f"{table}.json", json.dumps(gx.ExpectationSuite("mine", expectations).to_json_dict()))
    return check_inputs(tables or portfolio(), AS_OF, own_suites=read_own_suites(home)[0])


def test_a_critical_failure_refuses_the_run_and_names_the_row_even_if_it_is_set_aside(tmp_path):
    tables = edited(portfolio(), "reservations", 3, amount=-5)
    with pytest.raises(InputsRefused) as refusal:
        check(tmp_path, "reservations", gxe.ExpectColumnValuesToBeBetween(column="amount", min_value=0), tables=tables)
    for words in ("expectations/reservations.json", "on amount", "1 of 60 rows", "reservations.csv, row 5"):
        assert words in str(refusal.value)
    assert refusal.value.flagged.query("code == 'own_suite_failed'")["source_row"].tolist() == [5]


def test_other_failures_are_noted_each_in_its_own_words(tmp_path):
    checked = check(
        tmp_path,
        "reservations",
        gxe.ExpectColumnValuesToNotBeNull(column="amount"),
        gxe.ExpectTableRowCountToBeBetween(min_value=100, severity="warning"),
        gxe.ExpectColumnValuesToNotBeNull(column="amuont", severity="info", description="Stays are paid"),
    )
    assert {(finding.code, finding.effect) for finding in checked.findings} == {("own_suite_warned", Effect.NOTED)}
    too_few, misspelt = (finding.message for finding in checked.findings)
    assert "min_value 100" in too_few and "the value is 60" in too_few
    assert "Stays are paid" in misspelt and "no column amuont" in misspelt
    assert len(checked.tables["reservations"]) == 60


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "line 1"),
        ("[]", '"expectations"'),
        ('{"expectations": [{"type": "expect_miracles", "kwargs": {}}]}', "expectation 1: expect_miracles"),
        ('{"expectations": [{"type": "expect_column_to_exist", "column": "a"}]}', '"kwargs"'),
        ('{"expectations": [{"type": "expect_column_to_exist"}]}', "column"),
        (" " * 2**21, "1 MB"),
    ],
    ids=range(6),
)
def test_a_suite_that_cannot_be_read_refuses_the_run(tmp_path, text, words):
    write(tmp_path, "market.json", text)
    with pytest.raises(Refusal, match=r"expectations/market\.json cannot be read") as refusal:
        read_own_suites(tmp_path)
    assert words in str(refusal.value)


def test_a_suite_named_after_no_table_is_noted(tmp_path):
    write(tmp_path, "reservation.json", "{}")
    suites, (finding,) = read_own_suites(tmp_path)
    assert suites == {} and finding.code == "own_suite_unused" and "such as reservations.json" in finding.message


def test_the_data_docs_show_each_suite_and_no_guest(tmp_path):
    checked = check(
        tmp_path,
        "reviews",
        gxe.ExpectColumnValueLengthsToBeBetween(column="text", max_value=5, severity="warning"),
        gxe.ExpectColumnDistinctValuesToBeInSet(column="text", value_set=["Ana"], severity="info"),
        gxe.ExpectColumnToExist(column="<script>", description="<script>$x</script>", severity="info"),
        tables=portfolio() | {"reviews": feed("reviews", nights=1, text="Ana Silva, +351 900")},
    )
    report = tmp_path / "reports" / "run.html"
    found = {"findings": checked.findings, "flagged": checked.flagged, "checks": checked.checks}
    write_quality_report(report, as_of=AS_OF, outcome="published", row_counts={}, **found)

    docs = data_docs_of(report).read_text()
    assert 'href="data_docs/run.html"' in report.read_text()
    for words in ("expectations/reviews.json", "0 of 3 expectations met", "1 unexpected value", ">reservations<"):
        assert words in docs
    assert "<script" not in docs and "&lt;script&gt;" in docs and "http" not in docs.replace("http-equiv", "")
    assert not any("Ana" in file.read_text() for file in report.parent.rglob("*.*"))
