"""Runs named Great Expectations suites through validation definitions, in memory, and says which rows failed."""

import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import great_expectations as gx
import great_expectations.expectations as gxe
import pandas as pd
from great_expectations.data_context.types import base as gx_config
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
    """Build a check that a column's values lie from `low` to `high`."""
    arguments = {"min_value": low, "max_value": high, **options}
    return RowCheck(code, column, reason, gxe.ExpectColumnValuesToBeBetween, arguments)


def positive(code: str, column: str, reason: str) -> RowCheck:
    """Build a check that the column is finite and above zero."""
    return between(code, column, reason, 0, sys.float_info.max, strict_min=True)


def one_of(code: str, column: str, reason: str, values: Sequence[object]) -> RowCheck:
    """Build a check that the column holds only these values."""
    return RowCheck(code, column, reason, gxe.ExpectColumnValuesToBeInSet, {"value_set": list(values)})


def holds(code: str, column: str, reason: str, mostly: float = 1.0) -> RowCheck:
    """Build a check that a boolean column is true, in at least the share `mostly` of its rows."""
    return RowCheck(code, column, reason, gxe.ExpectColumnValuesToBeInSet, {"value_set": [True], "mostly": mostly})


def matches(code: str, column: str, reason: str, regex: str) -> RowCheck:
    """Build a check that the column matches a regular expression."""
    return RowCheck(code, column, reason, gxe.ExpectColumnValuesToMatchRegex, {"regex": regex})


def empty(code: str, column: str, reason: str) -> RowCheck:
    """Build a check that a column is empty. Callers fill it only on the rows that are at fault."""
    return RowCheck(code, column, reason, gxe.ExpectColumnValuesToBeNull, {})


def evaluate(suite: str, rows: pd.DataFrame, rules: Sequence[RowCheck]) -> list[CheckResult]:
    """Run the rules on the rows, and return a result for each rule with the index labels of the failing rows.

    A table's suite runs in stages, so that the rows which one stage sets aside do not affect the next.
    """
    verdicts = [CheckResult(True, len(rows), rows.index[:0])] * len(rules)
    # An expectation costs about 10 ms however few the rows, so a wholly empty column is not sent.
    asked = {number: rule for number, rule in enumerate(rules) if rows[rule.column].notna().any()}
    if asked and len(rows) >= _MANY_ROWS:
        # A rule that passes on its column's extremes, or on its distinct values, passes on every row.
        samples = {}
        for number, rule in asked.items():
            values, is_range = rows[rule.column], rule.expectation is gxe.ExpectColumnValuesToBeBetween
            samples[str(number)] = pd.Series([values.min(), values.max()] if is_range else values.unique())
        results = _validate(suite, pd.DataFrame(samples), {n: replace(r, column=str(n)) for n, r in asked.items()})
        asked = {n: rule for n, rule in asked.items() if results[n].result.get("unexpected_count") != 0}
    if not asked:
        return verdicts
    columns = sorted({rule.column for rule in asked.values()})
    results = _validate(suite, rows[columns].reset_index(drop=True), asked)
    for number, rule in asked.items():
        result = results[number]
        positions = result.result.get("unexpected_index_list")
        # GX reports an expectation that raised as a failure without rows.
        if positions is None or len(positions) != result.result["unexpected_count"]:
            raise SuiteError(f"The check {rule.code} could not be evaluated on the column {rule.column}.")
        verdicts[number] = CheckResult(bool(result.success), len(rows), rows.index[positions])
    return verdicts


def _validate(suite: str, rows: pd.DataFrame, rules: dict[int, RowCheck]) -> dict[int, Any]:
    """Run the rules through Great Expectations, and return its result for each rule's number."""
    expectations = [rule.expectation(column=rule.column, **rule.arguments) for rule in rules.values()]
    return dict(zip(rules, run_suite(suite, rows, expectations), strict=True))


def run_suite(
    name: str, rows: pd.DataFrame, expectations: Sequence[Any], parameters: dict[str, Any] | None = None
) -> list[Any]:
    """Run expectations in a throwaway context, since results hold cells, and return GX's result for each in order."""
    config = gx_config.DataContextConfig(
        store_backend_defaults=gx_config.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        analytics_enabled=False,
        progress_bars=gx_config.ProgressBarsConfig(globally=False),
    )
    numbered = [one.copy(update={"meta": {"number": number}}) for number, one in enumerate(expectations)]
    with _ONE_AT_A_TIME:
        context = gx.get_context(project_config=config, mode="ephemeral")
        source = PandasDatasource(name="nightrate")  # made apart, since a context saves itself as YAML at each change
        source.add_dataframe_asset("rows").add_batch_definition_whole_dataframe("all")
        batch = context.data_sources.add_pandas(datasource=source).get_asset("rows").get_batch_definition("all")
        suite = context.suites.add(gx.ExpectationSuite(name, numbered))
        definition = context.validation_definitions.add(gx.ValidationDefinition(name=name, data=batch, suite=suite))
        outcome = definition.run(
            batch_parameters={"dataframe": rows}, expectation_parameters=parameters, result_format=_EVERY_FAILING_ROW
        )
    results = {result.expectation_config.meta["number"]: result for result in outcome.results}
    if len(results) != len(expectations):
        raise SuiteError(f"Some expectations of the suite {name} have no result.")
    return [results[number] for number in range(len(expectations))]
