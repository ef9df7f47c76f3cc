"""Runs checks on the tables, keeps the rows that they flag, and words what they found as findings."""

from collections.abc import Sequence
from string import Formatter

import pandas as pd

from nightrate.expectations.kinds import KINDS
from nightrate.expectations.suite import CheckResult, RowCheck, evaluate
from nightrate.models.core import wording
from nightrate.models.core.findings import Check, Effect, Finding, SuiteCheck, no_flagged_rows, worst_first
from nightrate.models.core.tables import SOURCE_FILE, SOURCE_ROW, TABLES, UNREADABLE, no_text

_SEVERITIES = {Effect.NOTED: "info", Effect.SET_ASIDE: "warning"}

_LONGEST_VALUE = 400
_NAMED = 5  # further properties in one finding
_VERBS = {Effect.SET_ASIDE: "set aside", Effect.NOTED: "noted"}


def check_of(table: str, rule: RowCheck, verdict: CheckResult, suite: str | None = None) -> Check:
    """Build the data quality report's entry for one check: its name, whether it passed, and rows judged and failed."""
    kind = KINDS[rule.code]
    expectation = {
        "type": rule.expectation.expectation_type,
        "kwargs": {"column": rule.column, **rule.arguments},
        "severity": _SEVERITIES.get(kind.effect, "critical"),
    }
    about = table if suite else rule.column if table in TABLES and rule.column in TABLES[table].names else None
    name = f"{kind.expects} ({about})" if about else kind.expects
    counts = verdict.judged, len(verdict.failing)
    return SuiteCheck(table, rule.code, name, verdict.passed, *counts, suite or table, expectation)


class Inspection:
    """Collects the checks that ran, the rows that they flagged and the properties that they hold back."""

    def __init__(self) -> None:
        """Start an empty record of data checks, their findings, and the rows and properties that they exclude."""
        self.checks: list[Check] = []
        self.general: list[Finding] = []  # findings about no row in particular
        self.rejected: dict[str, pd.Index] = {}
        self.set_aside: dict[str, pd.Series] = {}  # each row's code
        self.held_back: set[str] = set()
        self._flagged: list[pd.DataFrame] = []
        self._only_listed: set[str] = set()  # codes whose findings are among the general ones

    def evaluate(self, table: str, rows: pd.DataFrame, rules: Sequence[RowCheck]) -> list[CheckResult]:
        """Run checks on a table's rows, record that they ran and return their results, without flagging a row."""
        verdicts = evaluate(table, rows, rules)
        if not rows.empty:
            self.checks += [check_of(table, *judged) for judged in zip(rules, verdicts, strict=True)]
        return verdicts

    def failing(self, table: str, rows: pd.DataFrame, rule: RowCheck) -> pd.Index:
        """Run one rule without flagging a row, and return the labels that fail it, or none if it passes."""
        (verdict,) = self.evaluate(table, rows, [rule])
        return verdict.failing[:0] if verdict.passed else verdict.failing

    def report(self, code: str, table: str, detail: str, rows: int = 0, subject: str | None = None) -> None:
        """Add a finding about a whole table."""
        self.general.append(about_table(code, table, detail, rows, subject))

    def flag(self, table: str, rows: pd.DataFrame, rules: Sequence[RowCheck]) -> dict[str, pd.Index]:
        """Flag the rows that fail each rule, and return their labels by the column judged."""
        failing = {}
        for rule, verdict in zip(rules, self.evaluate(table, rows, rules), strict=True):
            failing[rule.column] = verdict.failing
            if verdict.failing.empty:
                continue
            self._add_flagged_rows(table, rows.loc[verdict.failing], rule)
            if KINDS[rule.code].effect is Effect.HELD_BACK:
                self.held_back.update(rows.loc[verdict.failing, "property_id"].unique())
                self.reject(table, verdict.failing)
        return failing

    def keep_passing(self, table: str, rows: pd.DataFrame, rules: Sequence[RowCheck]) -> pd.DataFrame:
        """Return the rows that pass every rule. Each of the others is set aside for the first rule that it fails."""
        gone = rows.index[:0]
        for rule, verdict in zip(rules, self.evaluate(table, rows, rules), strict=True):
            labels = verdict.failing.difference(gone, sort=False)
            if labels.empty:
                continue
            self._add_flagged_rows(table, rows.loc[labels], rule)
            self.set_aside[table] = pd.concat([self.set_aside.get(table), pd.Series(rule.code, index=labels)])
            # A sound row of an unlisted property or cluster is of use once that is listed.
            if rule.code not in ("unknown_property", "unknown_cluster"):
                self.reject(table, labels)
            gone = gone.append(labels)
        return rows.drop(gone) if len(gone) else rows

    def list_rows(self, table: str, rows: pd.DataFrame, rule: RowCheck, cells_of: str | None = None) -> None:
        """List rows in the report, for a finding that the caller adds. `cells_of` names their table, if another."""
        self._only_listed.add(rule.code)
        self._add_flagged_rows(table, rows, rule, cells_of)

    def flagged(self) -> pd.DataFrame:
        """Return every flagged row, with its file, line, code and reason, in a fixed order."""
        rows = pd.concat([no_flagged_rows(), *self._flagged], ignore_index=True)
        return rows.sort_values(["table", "code", SOURCE_FILE, SOURCE_ROW, "record", "reason"], ignore_index=True)

    def findings(self, flagged: pd.DataFrame) -> list[Finding]:
        """Return the general findings and one for each kind of flagged row, worst first."""
        flagged = flagged[~flagged["code"].isin(self._only_listed)]
        subject = flagged["property_id"].where(flagged["effect"] == Effect.HELD_BACK, "")
        kinds = flagged.assign(subject=subject).groupby(["table", "code", "subject"])
        firsts = flagged.assign(rows=kinds["code"].transform("size"))[kinds.cumcount() == 0]
        findings = list(self.general)
        for first in firsts.itertuples():
            where, count = place(first.table, first.source_file, first.source_row), int(first.rows)
            if first.effect == Effect.HELD_BACK:
                others = f", and {wording.count(count - 1, 'more row')}" if count > 1 else ""
                detail = f"{first.reason} ({where}{others})"
                findings.append(about_property(first.code, first.table, first.property_id, count, detail))
            else:
                kind = KINDS[first.code]
                message = (
                    f"{wording.count(count, 'row')} of {first.table} {_VERBS[kind.effect]} for {kind.fault}. "
                    f"{'See' if count == 1 else 'The first is'} {where}: {first.reason}. {kind.cure}"
                )
                findings.append(Finding(first.code, kind.effect, message, first.table, rows=count))
        return worst_first(findings)

    def reject(self, table: str, labels: pd.Index) -> None:
        """Mark the table's rows with these index labels as not to be stored in the database."""
        self.rejected[table] = self.rejected.get(table, labels[:0]).union(labels)

    def _add_flagged_rows(self, table: str, rows: pd.DataFrame, rule: RowCheck, cells_of: str | None = None) -> None:
        """Record rows that failed a check for the report, each with its file, line, reason and cells."""
        if rows.empty:
            return
        reason = fill_in(rule.reason, rows)
        if rule.column != UNREADABLE and KINDS[rule.code].effect is not Effect.NOTED:
            # A cell that could not be read is empty by now, and the user should see what it held.
            reason = reason + ("; " + rows[UNREADABLE].astype("str")).fillna("")
        # A review's text may name a guest.
        columns = [column for column in TABLES[cells_of or table].columns if column.name != "text"]
        dates = {column.name: rows[column.name].dt.strftime("%Y-%m-%d") for column in columns if column.kind == "date"}
        cells = rows[[column.name for column in columns]].assign(**dates)
        flagged = {
            "table": table,
            SOURCE_FILE: rows[SOURCE_FILE].astype("str"),
            SOURCE_ROW: rows[SOURCE_ROW].astype("Int64"),
            "code": rule.code,
            "effect": KINDS[rule.code].effect.value,
            "property_id": rows.get("property_id", pd.Series(index=rows.index, dtype="str")),
            "reason": reason,
            "record": cells.to_json(orient="records", lines=True, force_ascii=False).rstrip("\n").split("\n"),
        }
        self._flagged.append(pd.DataFrame(flagged))


def fill_in(template: str, rows: pd.DataFrame, where: pd.Series | None = None) -> pd.Series:
    """Fill in a template such as "amount is {amount}" from each row's columns. Rows outside `where` get no text."""
    if where is not None:
        return fill_in(template, rows[where]).reindex(rows.index) if where.any() else no_text(rows.index)
    text = pd.Series("", index=rows.index, dtype="str")
    for literal, column, _, _ in Formatter().parse(template):
        text = text + literal + (_as_message_text(rows[column]) if column else "")
    return text


def _as_message_text(values: pd.Series) -> pd.Series:
    """Format values for a message: dates in ISO form, floats rounded, long text cut, and missing ones as "empty"."""
    if pd.api.types.is_datetime64_any_dtype(values):
        text = values.dt.strftime("%Y-%m-%d").astype("str")
    elif pd.api.types.is_float_dtype(values):
        text = values.round(2).mask(values.abs() < 1, values.round(6)).astype("str").str.removesuffix(".0")
    else:
        text = values.astype("str").str.slice(stop=_LONGEST_VALUE)
    return text.fillna("empty")


def place(table: str, source_file: object, source_row: object) -> str:
    """Name a row's file and line for a message, or its table if it came from no file."""
    file = table if pd.isna(source_file) else str(source_file)
    return file if pd.isna(source_row) else f"{file}, row {source_row}"


def about_property(code: str, table: str, property_id: str, count: int, detail: str) -> Finding:
    """Return the finding that one property gets no new prices, with the fault and advice for this `code`."""
    kind = KINDS[code]
    message = f"{property_id} is held back for {kind.fault}: {detail}. {kind.cure}"
    return Finding(code, kind.effect, message, table, property_id, count)


def about_properties(code: str, table: str, ids: pd.Series, detail: str) -> Finding:
    """Return one finding of the kind `code` that names several properties. `detail` is about the first."""
    kind, others = KINDS[code], list(ids[1:])
    likewise = f" Likewise for {wording.first_few(others, _NAMED)}." if others else ""
    message = f"{kind.fault} for {ids.iloc[0]}: {detail}.{likewise} {kind.cure}"
    return Finding(code, kind.effect, message, table, rows=len(ids))


def about_table(code: str, table: str | None, detail: str, rows: int = 0, subject: str | None = None) -> Finding:
    """Return a finding about a whole table, whose message is `detail` and then the advice for this `code`."""
    kind = KINDS[code]
    return Finding(code, kind.effect, f"{detail}. {kind.cure}", table, rows=rows, subject=subject)
