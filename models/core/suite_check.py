"""A check with what the Data Docs show of it."""

from dataclasses import dataclass, field
from typing import Any

from nightrate.models.core.quality import Check

PRICES = "prices"  # the outgoing batch, where a table is named


@dataclass(frozen=True)
class SuiteCheck(Check):
    suite: str
    expectation: dict[str, Any] = field(compare=False)  # Great Expectations' `type`, `kwargs` and `severity`
    observed: float | None = None  # for an expectation about a whole column or table
