"""Defines what a check found, as records that the terminal, the alert, the report and the database all show."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import pandas as pd

from nightrate.models.core.errors import DataError

# A flagged row has one line for each finding about it. `record` is JSON text of its contract columns.
FLAGGED_COLUMNS = ("table", "source_file", "source_row", "code", "effect", "property_id", "reason", "record")

PRICES = "prices"  # the outgoing batch, where a table is named


class Effect(StrEnum):
    """What a finding does to the run, from the mildest to the worst."""

    NOTED = "noted"  # the rows are still used, as far as they can be
    SET_ASIDE = "set_aside"  # the rows are not used
    HELD_BACK = "held_back"  # the property gets no new prices
    REFUSED = "refused"  # the run publishes nothing


@dataclass(frozen=True)
class Finding:
    code: str  # stable, such as "no_nights"
    effect: Effect
    message: str  # whole sentences: where, what and the cure
    table: str | None = None
    property_id: str | None = None
    rows: int = 0
    subject: str | None = None  # what it is about, where table and property do not say: a source, or a cluster


class Refusal(DataError):
    """A refused run, with everything that was found on the way."""

    def __init__(self, findings: list[Finding]) -> None:
        """Build the error that stops a pricing run, from the findings of its checks."""
        super().__init__(findings)
        self.findings = findings

    def __str__(self) -> str:
        """Return the messages of only those findings that stop the run, one a line."""
        return "\n".join(finding.message for finding in self.findings if finding.effect is Effect.REFUSED)


def held_back(findings: list[Finding]) -> list[str]:
    """Return the sorted ids of the properties that get no new prices because of these failed checks."""
    return sorted({f.property_id for f in findings if f.effect is Effect.HELD_BACK and f.property_id})


@dataclass(frozen=True)
class Check:
    """One expectation that ran, and how it went."""

    table: str
    code: str
    name: str
    passed: bool
    judged: int  # rows, or the properties, clusters or files that the check is about
    unexpected: int


@dataclass(frozen=True)
class SuiteCheck(Check):
    """A check, with the expectation behind it for the Data Docs."""

    suite: str
    expectation: dict[str, Any] = field(compare=False)  # Great Expectations' `type`, `kwargs` and `severity`
    observed: float | None = None  # for an expectation about a whole column or table


def no_flagged_rows() -> pd.DataFrame:
    """Return an empty frame with the columns that report input rows which failed a check."""
    return pd.DataFrame({name: pd.Series(dtype="Int64" if name == "source_row" else "str") for name in FLAGGED_COLUMNS})


def worst_first(findings: list[Finding]) -> list[Finding]:
    """Sort findings by effect, from refused to noted, and then by table, property and code."""
    return sorted(findings, key=lambda f: (-list(Effect).index(f.effect), f.table or "", f.property_id or "", f.code))
