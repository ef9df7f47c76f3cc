"""Reads and runs the user's own suites: `expectations/TABLE.json` in the home, in Great Expectations' JSON."""

import difflib
import json
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

from nightrate.expectations.inspection import Inspection, about_table, place
from nightrate.expectations.suite import empty, run_suite
from nightrate.models.core import wording
from nightrate.models.core.findings import PRICES, Finding, Refusal, SuiteCheck
from nightrate.models.core.tables import PROVENANCE, SOURCE_FILE, SOURCE_ROW, TABLES

FOLDER = "expectations"
LARGEST_FILE = 1024 * 1024
_NAMES = (*TABLES, PRICES)
_SETTINGS = ("type", "kwargs", "meta", "description", "severity")
_COLUMN_ARGUMENTS = ("column", "column_A", "column_B")
_LONGEST_WORDS = 200


class OwnSuite(NamedTuple):
    table: str
    file: str
    expectations: list[Any]
    parameters: dict[str, Any]


def read_own_suites(home: Path) -> tuple[dict[str, OwnSuite], list[Finding]]:
    """Return the user's suites by table, and a finding for each file that names no table.

    A suite that cannot be read refuses the run.
    """
    suites, unused = {}, []
    for path in sorted((home / FOLDER).glob("[!.]*")):
        table, file = path.stem.lower(), f"{FOLDER}/{path.name}"
        if path.suffix.lower() != ".json":
            continue
        if table in _NAMES and table not in suites:
            suites[table] = _read_suite(path, table, file)
        else:
            close = "".join(f", such as {name}.json" for name in difflib.get_close_matches(table, _NAMES, n=1))
            detail = f"{file} was not run. Each table has one suite, under the table's name{close}"
            unused.append(about_table("own_suite_unused", None, detail, subject=file))
    return suites, unused


def check_own_suite(inspection: Inspection, suite: OwnSuite, rows: pd.DataFrame) -> None:
    """Run a user's suite and add a finding for each failure. Only numbers are quoted, since text may name a guest."""
    if not suite.expectations:
        return
    rows = rows.reset_index(drop=True)
    contents = rows.drop(columns=list(PROVENANCE), errors="ignore")
    results = run_suite(suite.file, contents, suite.expectations, suite.parameters)
    for expectation, result in zip(suite.expectations, results, strict=True):
        config = expectation.configuration.to_json_dict()
        code = "own_suite_failed" if config["severity"] == "critical" else "own_suite_warned"
        words, found = _in_words(config), result.result or {}
        observed = found.get("observed_value")
        observed = float(observed) if isinstance(observed, Real) and not isinstance(observed, bool) else None
        count = int(found.get("unexpected_count") or 0)
        shown = {name: config[name] for name in ("type", "kwargs", "severity")}
        counts = bool(result.success), len(rows), count
        inspection.checks.append(SuiteCheck(suite.table, code, words, *counts, suite.file, shown, observed))
        if result.success:
            continue
        failing = rows.iloc[found.get("unexpected_index_list") or []]
        raised = result.exception_info or {}
        if not found and raised.get("raised_exception", len(raised) > 0):
            outcome = _explain_why_expectation_raised(config, contents)
        elif len(failing):
            row = failing.iloc[0]
            if suite.table == PRICES:
                first = f"for {row['property_id']} on {row['stay_date']:%Y-%m-%d}"
            else:
                first = f"in {place(suite.table, row[SOURCE_FILE], row[SOURCE_ROW])}"
            outcome = f"It fails for {count:,} of {wording.count(len(rows), 'row')}, first {first}"
        else:
            outcome = "It does not hold" + ("" if observed is None else f": the value is {observed:.6g}")
        detail = f"The table {suite.table} fails {suite.file}: {words}. {outcome}"
        inspection.report(code, suite.table, detail, count, subject=words)
        if suite.table != PRICES:
            inspection.list_rows(suite.table, failing.assign(because=words), empty(code, "because", "{because}"))


def _read_suite(path: Path, table: str, file: str) -> OwnSuite:
    """Read a user's Great Expectations suite from a JSON file, or raise a `Refusal` that says what is wrong."""
    where = ""
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise ValueError("it is over 1 MB")
        suite = json.loads(path.read_bytes())
        if not (isinstance(suite, dict) and isinstance(suite.get("expectations"), list)):
            raise ValueError('it has no list of "expectations"')
        expectations = []
        # One by one, because a suite that GX builds drops those that it does not know.
        for number, entry in enumerate(suite["expectations"], start=1):
            where = f" at expectation {number}"
            expectations.append(_parse_expectation(entry))
        return OwnSuite(table, file, expectations, dict(suite.get("suite_parameters") or {}))
    except Exception as error:  # GX has many kinds, and each means that the suite cannot run
        cause = " ".join(str(error).split())[:_LONGEST_WORDS].rstrip(".")
        detail = f"{file} cannot be read{where}: {cause}"
        raise Refusal([about_table("own_suite_unreadable", table, detail, subject=file)]) from None


def _parse_expectation(entry: object) -> Any:
    """Build a Great Expectations object from one JSON entry of a suite, or raise if the entry is malformed."""
    if not (isinstance(entry, dict) and isinstance(entry.get("type"), str)):
        raise ValueError('it has no "type"')
    if unknown := entry.keys() - {*_SETTINGS, "id", "notes", "rendered_content"}:
        raise ValueError(f'{min(unknown)!r} is not known here. Arguments go in "kwargs"')
    settings = {name: entry[name] for name in _SETTINGS if entry.get(name) is not None}
    # A stored result format would hide the failing rows.
    kwargs = {name: v for name, v in settings.pop("kwargs", {}).items() if name not in ("result_format", "batch_id")}
    if "severity" in kwargs:
        settings["severity"] = kwargs.pop("severity")
    return ExpectationConfiguration(**settings, kwargs=kwargs).to_domain_obj()


def _in_words(config: dict[str, Any]) -> str:
    """Describe an expectation without its lists of values or patterns, which may name guests."""
    columns = [str(config["kwargs"][name]) for name in _COLUMN_ARGUMENTS if name in config["kwargs"]]
    limits = [f"{name} {value:.12g}" for name, value in config["kwargs"].items() if type(value) in (int, float)]
    words = config["type"] + (f" on {' and '.join(columns)}" if columns else "")
    words += f", with {' and '.join(limits)}" if limits else ""
    description = (config.get("description") or "")[:_LONGEST_WORDS].rstrip(".")
    return f"{description} ({words})" if description else words


def _explain_why_expectation_raised(config: dict[str, Any], rows: pd.DataFrame) -> str:
    named = [config["kwargs"].get(name) for name in _COLUMN_ARGUMENTS] + list(config["kwargs"].get("column_list") or ())
    if missing := [name for name in named if name is not None and name not in rows]:
        return f"There is no column {missing[0]}. The columns are {', '.join(rows.columns)}"
    return "It could not be evaluated: check that its arguments suit the column's type"
