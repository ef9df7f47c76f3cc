"""Write the data-quality report that each run leaves, and its Data Docs: each suite's results, drawn by GX's renderer.

GX's site builder would copy 4 MB of images for each run, and its pages load their styles and scripts from other hosts.
So its tables go into one page that needs nothing else. They are given counts and numbers, and never a cell.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from html import escape
from pathlib import Path
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations.core import ExpectationValidationResult
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration
from great_expectations.render.renderer.content_block import ValidationResultsTableContentBlockRenderer
from great_expectations.render.view import DefaultJinjaComponentView

from nightrate.infra.exports.formats import never_a_formula
from nightrate.infra.reports.page import render, save
from nightrate.models.core.findings import Check, Effect, Finding, SuiteCheck, held_back, no_flagged_rows, worst_first

SHOWN_PER_KIND = 20


def write_quality_report(
    path: Path,
    *,
    as_of: date,
    outcome: str,
    findings: Sequence[Finding],
    flagged: pd.DataFrame | None,
    row_counts: dict[str, int],
    checks: Sequence[Check],
    failure: str | None = None,
) -> None:
    """Write a run's data quality report as HTML to `path`, with a CSV of every flagged input row beside it.

    If there are `checks`, Great Expectations' Data Docs are written too.
    """
    flagged = no_flagged_rows() if flagged is None else flagged
    full_list = path.with_suffix(".csv")
    if flagged.empty:
        full_list.unlink(missing_ok=True)
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        texts = {name: never_a_formula(flagged[name].astype("str")) for name in flagged.columns.drop("source_row")}
        flagged.assign(**texts).to_csv(full_list, index=False, encoding="utf-8-sig", errors="replace")
    if checks:
        _write_data_docs(path, f"{as_of:%Y-%m-%d}", checks)
    page = render(
        "quality.html",
        as_of=f"{as_of:%Y-%m-%d}",
        outcome=outcome.replace("_", " "),
        failure=failure,
        stopped=bool(failure) or outcome in ("failed", "refused") or any(f.effect is Effect.REFUSED for f in findings),
        held_back=len(held_back(list(findings))),
        kinds=_findings_by_kind(findings, flagged),
        tables=_counts_by_table(row_counts, flagged),
        checks=checks,
        full_list=full_list.name,
        data_docs=data_docs_of(path).relative_to(path.parent).as_posix(),
        shown=SHOWN_PER_KIND,
    )
    save(path, page)


def _findings_by_kind(findings: Sequence[Finding], flagged: pd.DataFrame) -> list[dict[str, Any]]:
    """Group findings by effect, table and code, worst first, each with a count and examples of its flagged rows."""
    messages = defaultdict(list)
    for finding in worst_first(list(findings)):
        messages[finding.effect, finding.table, finding.code].append(finding.message)
    kinds = []
    for (effect, table, code), texts in messages.items():
        rows = flagged[(flagged["table"] == table) & (flagged["code"] == code)]
        examples = [_example_row(row) for row in rows.head(SHOWN_PER_KIND).itertuples()]
        kinds.append(
            {"effect": effect, "table": table, "code": code, "messages": texts, "count": len(rows), "rows": examples}
        )
    return kinds


def _example_row(row: Any) -> dict[str, Any]:
    """Return a flagged input row's file, row number, reason and filled cells, for the quality report."""
    cells = {
        name: f"{value:.12g}" if isinstance(value, float) else value
        for name, value in json.loads(row.record).items()
        if value is not None
    }
    file, number = ("" if pd.isna(value) else value for value in (row.source_file, row.source_row))
    return {"file": file, "number": number, "reason": row.reason, "cells": cells}


def _counts_by_table(row_counts: dict[str, int], flagged: pd.DataFrame) -> list[dict[str, Any]]:
    """Return each input table's number of rows, and how many were flagged with each effect."""
    # A row with two findings of one effect counts once.
    counts = flagged.drop_duplicates(["table", "effect", "source_file", "source_row", "record"])
    counts = counts.groupby(["table", "effect"]).size()
    return [
        {"name": name, "rows": rows, **{effect.value: int(counts.get((name, effect.value), 0)) for effect in Effect}}
        for name, rows in row_counts.items()
        if rows
    ]


def data_docs_of(report: Path) -> Path:
    """Return the path of the Data Docs page that belongs to a quality report."""
    return report.parent / "data_docs" / report.name


def _write_data_docs(report: Path, as_of: str, checks: Sequence[Check]) -> None:
    """Write the Data Docs page of a quality report, with the failed suites first."""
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
    page = render("data_docs.html", as_of=as_of, suites=suites, report=report.name, version=gx.__version__)
    save(data_docs_of(report), page)


def _checks_as_html_table(checks: list[SuiteCheck]) -> str:
    """Render one suite's results as an HTML table, the failed ones first."""
    results = [_as_great_expectations_result(check) for check in sorted(checks, key=lambda check: check.passed)]
    table = ValidationResultsTableContentBlockRenderer.render(results)
    return " ".join(DefaultJinjaComponentView().render({"content_block": table.to_json_dict()}).split())


def _as_great_expectations_result(check: SuiteCheck) -> ExpectationValidationResult:
    """Convert a check to the result that GX's renderer takes, with its counts and none of its cells."""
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
