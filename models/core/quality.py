"""The records that the suites hand to the data-quality report."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from nightrate.models.core.findings import Effect, Finding

# A flagged row has one line for each finding about it. `record` is JSON text of its contract columns.
FLAGGED_COLUMNS = ("table", "source_file", "source_row", "code", "effect", "property_id", "reason", "record")

PRICES = "prices"  # the outgoing batch, where a table is named

_WORST_FIRST = (Effect.REFUSED, Effect.HELD_BACK, Effect.SET_ASIDE, Effect.NOTED)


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
    """Return an empty frame with FLAGGED_COLUMNS."""
    return pd.DataFrame({name: pd.Series(dtype="Int64" if name == "source_row" else "str") for name in FLAGGED_COLUMNS})


def worst_first(findings: list[Finding]) -> list[Finding]:
    """Sort findings by effect, from refused to noted, and then by table, property and code."""
    return sorted(findings, key=lambda f: (_WORST_FIRST.index(f.effect), f.table or "", f.property_id or "", f.code))
