"""Writes the data-quality report that each run leaves, and Great Expectations' Data Docs beside it."""

import json
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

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
    # A row with two findings of one effect counts once.
    counts = flagged.drop_duplicates(["table", "effect", "source_file", "source_row", "record"])
    counts = counts.groupby(["table", "effect"]).size()
    tables = [
        {"name": name, "rows": rows, **{effect.value: int(counts.get((name, effect.value), 0)) for effect in Effect}}
        for name, rows in row_counts.items()
        if rows
    ]
    page = render(
        "quality.html",
        as_of=f"{as_of:%Y-%m-%d}",
        outcome=outcome.replace("_", " "),
        failure=failure,
        stopped=bool(failure) or outcome in ("failed", "refused") or any(f.effect is Effect.REFUSED for f in findings),
        held_back=len(held_back(list(findings))),
        kinds=_findings_by_kind(findings, flagged),
        tables=tables,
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
        examples = []
        for row in rows.head(SHOWN_PER_KIND).itertuples():
            filled = {name: value for name, value in json.loads(row.record).items() if value is not None}
            cells = {name: f"{value:.12g}" if isinstance(value, float) else value for name, value in filled.items()}
            file, number = ("" if pd.isna(value) else value for value in (row.source_file, row.source_row))
            examples.append({"file": file, "number": number, "reason": row.reason, "cells": cells})
        kinds.append(
            {"effect": effect, "table": table, "code": code, "messages": texts, "count": len(rows), "rows": examples}
        )
    return kinds


def data_docs_of(report: Path) -> Path:
    """Return the path of the Data Docs page that belongs to a quality report."""
    return report.parent / "data_docs" / report.name


def _write_data_docs(report: Path, as_of: str, checks: Sequence[Check]) -> None:
    """Write a run's Data Docs: each suite's results, the failed ones first, drawn by Great Expectations' own renderer.

    GX's site builder would copy 4 MB of images for each run, and its pages load styles and scripts from other hosts.
    So its tables go into one page that needs nothing else. They are given counts and numbers, and never a cell.
    """
    # GX takes seconds to import, and whoever looks for the page has no use for it.
    from great_expectations import __version__ as version
    from great_expectations.render.renderer.content_block import ValidationResultsTableContentBlockRenderer
    from great_expectations.render.view import DefaultJinjaComponentView

    by_suite = defaultdict(list)
    for check in dict.fromkeys(one for one in checks if isinstance(one, SuiteCheck)):  # two stages may ask the same
        by_suite[check.suite].append(check)
    suites, view = [], DefaultJinjaComponentView()
    for name, own in sorted(by_suite.items(), key=lambda suite: all(check.passed for check in suite[1])):
        results = [_as_great_expectations_result(check) for check in sorted(own, key=lambda check: check.passed)]
        block = ValidationResultsTableContentBlockRenderer.render(results).to_json_dict()
        table, failed = " ".join(view.render({"content_block": block}).split()), sum(not one.passed for one in own)
        suites.append({"name": name, "count": len(own), "failed": failed, "table": table})
    page = render("data_docs.html", as_of=as_of, suites=suites, report=report.name, version=version)
    save(data_docs_of(report), page)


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
