"""Runs rules as a Great Expectations suite, in memory, and says which rows failed each."""

import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import great_expectations as gx
import great_expectations.expectations as gxe
import pandas as pd
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
from great_expectations.datasource.fluent import PandasDatasource

_EVERY_FAILING_ROW = {
    "result_format": "COMPLETE",
    "partial_unexpected_count": 0,
    "return_unexpected_index_query": False,
}
_MANY_ROWS = 50_000
# GX keeps the current context in a global.
_ONE_AT_A_TIME = threading.Lock()


class SuiteError(RuntimeError):
    """An expectation could not be evaluated, so nothing is known about the rows."""


@dataclass(frozen=True)
class RowCheck:
    """An expectation about one column. An empty cell passes: it marks a row that the rule is not about."""

    code: str
    column: str
    reason: str  # a template over the row's columns, such as "amount is {amount}"
    expectation: Any
    arguments: dict[str, Any]


class CheckResult(NamedTuple):
    passed: bool
    judged: int
    failing: pd.Index


def between(
    code: str, column: str, reason: str, low: float | None = None, high: float | None = None, **options: Any
) -> RowCheck:
    arguments = {"min_value": low, "max_value": high, **options}
    return RowCheck(code, column, reason, gxe.ExpectColumnValuesToBeBetween, arguments)


def positive(code: str, column: str, reason: str) -> RowCheck:
    return between(code, column, reason, 0, sys.float_info.max, strict_min=True)


def one_of(code: str, column: str, reason: str, values: Sequence[object]) -> RowCheck:
    return RowCheck(code, column, reason, gxe.ExpectColumnValuesToBeInSet, {"value_set": list(values)})


def holds(code: str, column: str, reason: str, mostly: float = 1.0) -> RowCheck:
    return RowCheck(code, column, reason, gxe.ExpectColumnValuesToBeInSet, {"value_set": [True], "mostly": mostly})


def matches(code: str, column: str, reason: str, regex: str) -> RowCheck:
    return RowCheck(code, column, reason, gxe.ExpectColumnValuesToMatchRegex, {"regex": regex})


def empty(code: str, column: str, reason: str) -> RowCheck:
    return RowCheck(code, column, reason, gxe.ExpectColumnValuesToBeNull, {})


def judge(rows: pd.DataFrame, rules: Sequence[RowCheck]) -> list[CheckResult]:
    """A verdict for each rule, with the index labels of the failing rows."""
    verdicts = [CheckResult(True, len(rows), rows.index[:0])] * len(rules)
    # An expectation costs about 10 ms however few the rows, so a wholly empty column is not sent.
    asked = {number: rule for number, rule in enumerate(rules) if rows[rule.column].notna().any()}
    if asked and len(rows) >= _MANY_ROWS:
        asked = _in_doubt(rows, asked)
    if not asked:
        return verdicts
    columns = sorted({rule.column for rule in asked.values()})
    results = _validate(rows[columns].reset_index(drop=True), asked)
    for number, rule in asked.items():
        result = results.get(number)
        positions = result.result.get("unexpected_index_list") if result is not None else None
        # GX reports an expectation that raised as a failure without rows.
        if result is None or positions is None or len(positions) != result.result["unexpected_count"]:
            raise SuiteError(f"The check {rule.code} could not be evaluated on the column {rule.column}.")
        verdicts[number] = CheckResult(bool(result.success), len(rows), rows.index[positions])
    return verdicts


def _in_doubt(rows: pd.DataFrame, rules: dict[int, RowCheck]) -> dict[int, RowCheck]:
    """The rules that a column's extremes, or else its distinct values, do not all pass. The others pass every row."""
    witnesses = {}
    for number, rule in rules.items():
        values = rows[rule.column]
        ranged = rule.expectation is gxe.ExpectColumnValuesToBeBetween
        witnesses[str(number)] = pd.Series([values.min(), values.max()] if ranged else values.unique())
    results = _validate(pd.DataFrame(witnesses), {n: replace(rule, column=str(n)) for n, rule in rules.items()})
    return {n: rule for n, rule in rules.items() if n not in results or results[n].result.get("unexpected_count") != 0}


def _validate(rows: pd.DataFrame, rules: dict[int, RowCheck]) -> dict[int, Any]:
    config = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        analytics_enabled=False,
        progress_bars=ProgressBarsConfig(globally=False),
    )
    with _ONE_AT_A_TIME:
        context = gx.get_context(project_config=config, mode="ephemeral")
        source = PandasDatasource(name="nightrate")  # made apart, since a context saves itself as YAML at each change
        source.add_dataframe_asset("rows").add_batch_definition_whole_dataframe("all")
        asset = context.data_sources.add_pandas(datasource=source).get_asset("rows")
        batch = asset.get_batch_definition("all").get_batch({"dataframe": rows})
        expectations = [
            rule.expectation(column=rule.column, meta={"rule": number}, **rule.arguments)
            for number, rule in rules.items()
        ]
        outcome = batch.validate(gx.ExpectationSuite("rules", expectations), result_format=_EVERY_FAILING_ROW)
    return {result.expectation_config.meta["rule"]: result for result in outcome.results}
