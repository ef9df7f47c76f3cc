"""Writes a run's Data Docs: each suite's results, drawn by Great Expectations' own renderer.

GX's site builder would copy 4 MB of images for each run, and its pages load their styles and scripts from other hosts.
So its tables go into one page that needs nothing else. They are given counts and numbers, and never a cell.
"""

from collections.abc import Sequence
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

from nightrate.infra.reports.page import render, save
from nightrate.models.core.findings import Check, SuiteCheck

FOLDER = "data_docs"


def data_docs_of(report: Path) -> Path:
    """Return the path of the Data Docs page that belongs to a quality report."""
    return report.parent / FOLDER / report.name


def write_data_docs(report: Path, as_of: str, checks: Sequence[Check]) -> None:
    """Write the Data Docs page of a quality report, with the failed suites first."""
    # GX takes seconds to import, and whoever looks for the page has no use for it.
    from great_expectations import __version__ as version

    by_suite: dict[str, list[SuiteCheck]] = {}
    for check in checks:
        if isinstance(check, SuiteCheck):
            by_suite.setdefault(check.suite, []).append(check)
    by_suite = {name: list(dict.fromkeys(own)) for name, own in by_suite.items()}  # two stages may ask the same
    suites = [
        {
            "name": name,
            "count": len(own),
            "failed": sum(not check.passed for check in own),
            "table": _checks_as_html_table(own),
        }
        for name, own in sorted(by_suite.items(), key=lambda suite: all(check.passed for check in suite[1]))
    ]
    page = render("data_docs.html", as_of=as_of, suites=suites, report=report.name, version=version)
    save(data_docs_of(report), page)


def _checks_as_html_table(checks: list[SuiteCheck]) -> str:
    from great_expectations.render.renderer.content_block import ValidationResultsTableContentBlockRenderer

    results = [_as_great_expectations_result(check) for check in sorted(checks, key=lambda check: check.passed)]
    table = ValidationResultsTableContentBlockRenderer.render(results)
    return " ".join(_gx_view().render({"content_block": table.to_json_dict()}).split())


def _as_great_expectations_result(check: SuiteCheck) -> Any:
    from great_expectations.core import ExpectationValidationResult
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    config = check.expectation
    if config["type"] == "expect_column_values_to_be_null":
        # Most of these are about a column of faults, whose "100% null" would read as if the data were missing.
        kwargs = {"column": config["kwargs"]["column"], "value_set": [True]}
        config = config | {"type": "expect_column_values_to_be_in_set", "kwargs": kwargs}
    # GX takes a description for a template of HTML.
    description = f"{escape(check.name).replace('$', '&#36;')} <small>{config['severity']}</small>"
    percent = 100 * check.unexpected / max(check.judged, 1)
    counts = {"element_count": check.judged, "unexpected_count": check.unexpected, "unexpected_percent": percent}
    if check.observed is not None:
        counts = {"observed_value": check.observed}
    elif not (check.passed or check.unexpected):
        counts = {}
    return ExpectationValidationResult(
        success=check.passed,
        expectation_config=ExpectationConfiguration(config["type"], dict(config["kwargs"]), description=description),
        result=counts,
    )


@cache
def _gx_view() -> Any:
    """Return Great Expectations' HTML renderer, which is imported on first use."""
    from great_expectations.render.view import DefaultJinjaComponentView

    return DefaultJinjaComponentView()
