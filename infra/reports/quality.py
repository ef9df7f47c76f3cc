"""Writes the data-quality report that each run leaves."""

import json
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from nightrate.infra.exports.formats import never_a_formula
from nightrate.infra.reports.data_docs import data_docs_of, write_data_docs
from nightrate.infra.reports.page import render, save
from nightrate.models.core.findings import Check, Effect, Finding, held_back, no_flagged_rows, worst_first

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
        write_data_docs(path, f"{as_of:%Y-%m-%d}", checks)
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
