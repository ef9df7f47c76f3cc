"""What a check found, as data that the terminal, the alert, the report and the database all show."""

from dataclasses import dataclass
from enum import StrEnum

from nightrate.models.core.errors import DataError


class Effect(StrEnum):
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
        super().__init__(findings)
        self.findings = findings

    def __str__(self) -> str:
        return "\n".join(finding.message for finding in self.findings if finding.effect is Effect.REFUSED)


def held_back(findings: list[Finding]) -> list[str]:
    """Return the ids of the properties that these findings hold back."""
    return sorted({f.property_id for f in findings if f.effect is Effect.HELD_BACK and f.property_id})
