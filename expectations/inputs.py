"""Decides which input rows a run may use, which properties it holds back, and whether it goes on at all."""

from dataclasses import dataclass

import pandas as pd

from nightrate.expectations.feeds import check_feeds, note_missing_competitors, note_stale_feed
from nightrate.expectations.inspection import Inspection
from nightrate.expectations.properties import check_properties
from nightrate.expectations.refusals import check_history, expect_some, refuse_mostly_bad
from nightrate.expectations.reservations import check_reservations
from nightrate.models.core.as_of import known_on
from nightrate.models.core.config import DEFAULT_CONFIG, PricingConfig
from nightrate.models.core.findings import Effect, Finding, Refusal
from nightrate.models.core.quality import Check
from nightrate.models.core.tables import PROVENANCE, TABLES, Tables


@dataclass(frozen=True)
class Checked:
    tables: Tables  # all of them, as of that morning: usable rows only, with their order and index kept
    findings: list[Finding]  # worst first
    flagged: pd.DataFrame  # FLAGGED_COLUMNS
    rejected: dict[str, pd.Index]  # for every table, the labels of the rows that should not be stored
    checks: list[Check]


class InputsRefused(Refusal):
    """A refusal that carries what the report shows."""

    def __init__(self, findings: list[Finding], flagged: pd.DataFrame, checks: list[Check]) -> None:
        super().__init__(findings)
        self.args = (findings, flagged, checks)  # so that it survives pickling
        self.flagged = flagged
        self.checks = checks


def check_inputs(
    tables: Tables, as_of: pd.Timestamp, *, stale_feed_days: int = 14, config: PricingConfig = DEFAULT_CONFIG
) -> Checked:
    """Judge the tables as they stood on the morning of `as_of`. Raises `InputsRefused` if the run cannot go on."""
    known = {name: _with_provenance(rows) for name, rows in known_on(tables, as_of).items()}
    inspection = Inspection()
    usable: Tables = {}
    properties = check_properties(inspection, known["properties"])
    if properties.empty:
        expect_some(inspection, "no_properties", "properties", 0, "The properties table is empty: it lists no property")
    else:
        usable = _usable_tables(inspection, known, properties, as_of)
        note_stale_feed(inspection, usable, as_of, stale_feed_days)
        note_missing_competitors(inspection, usable, config)
        check_history(inspection, len(tables.get("reservations", ())), len(known["reservations"]), usable, as_of)
        refuse_mostly_bad(inspection, known, properties)
        _refuse_if_none_is_left(inspection, len(usable["properties"]))

    flagged = inspection.flagged()
    findings = inspection.findings(flagged)
    if any(finding.effect is Effect.REFUSED for finding in findings):
        raise InputsRefused(findings, flagged, inspection.checks)
    rejected = {name: inspection.rejected.get(name, rows.index[:0]) for name, rows in known.items()}
    return Checked(usable, findings, flagged, rejected, inspection.checks)


def _with_provenance(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(**{column: float("nan") for column in PROVENANCE if column not in rows})


def _usable_tables(inspection: Inspection, known: Tables, properties: pd.DataFrame, as_of: pd.Timestamp) -> Tables:
    checked = {
        "properties": properties,
        "reservations": check_reservations(inspection, known["reservations"], properties, as_of),
        **check_feeds(inspection, known, properties, as_of),
    }
    usable = {name: checked[name][table.names] for name, table in TABLES.items()}
    return {
        name: rows[~rows["property_id"].isin(inspection.held_back)] if "property_id" in rows else rows
        for name, rows in usable.items()
    }


def _refuse_if_none_is_left(inspection: Inspection, left: int) -> None:
    if inspection.held_back:
        # A refusal is shown on its own, so it repeats a cause.
        causes = (
            [f for f in inspection.findings(inspection.flagged()) if f.effect is Effect.HELD_BACK] if not left else []
        )
        detail = " ".join(["Every property is held back.", *(cause.message for cause in causes[:3])]).rstrip(".")
        expect_some(inspection, "all_held_back", "properties", left, detail)
