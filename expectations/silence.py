"""The suite for faults that leave every row valid, and show only against the portfolio's own past. It only notes."""

import numpy as np
import pandas as pd

from nightrate.expectations import wording
from nightrate.expectations.kinds import KINDS
from nightrate.expectations.silence_measures import Measure, measures
from nightrate.expectations.suite import between, judge
from nightrate.models.days import to_day
from nightrate.models.findings import Finding
from nightrate.models.quality import Check
from nightrate.models.tables import Tables

_NAMED = 3  # further parts in one finding


def check_silence(
    usable: Tables, as_of: pd.Timestamp, stored_amounts: pd.Series | None = None
) -> tuple[list[Finding], list[Check]]:
    """Judge the rows that the input suites let through. `stored_amounts` are earlier runs', by reservation_id."""
    taken = [measure for measure in measures(usable, to_day(as_of), stored_amounts) if measure.found["score"].count()]
    # A column for each measure and a row for each part, because one suite costs far less than several.
    scores = pd.DataFrame({f"{measure.table} {measure.code}": measure.found["score"] for measure in taken})
    verdicts = judge(scores, [between(m.code, column, "", high=1) for m, column in zip(taken, scores, strict=True)])
    findings, checks = {}, []
    for measure, verdict in zip(taken, verdicts, strict=True):
        code, judged = measure.code, int(measure.found["score"].count())
        checks.append(Check(measure.table, code, KINDS[code].expects, verdict.passed, judged, len(verdict.failing)))
        if not verdict.passed:
            findings[measure.table, code] = _finding(measure, np.sort(verdict.failing))
    if ("reservations", "feed_stopped") in findings:  # it explains any fall
        findings.pop(("reservations", "bookings_fell"), None)
    return list(findings.values()), checks


def _finding(measure: Measure, failing: np.ndarray) -> Finding:
    """One finding for all the parts that fail, in the words of the widest. It counts the units that they hold."""
    parts, first = measure.parts, int(failing[0])
    detail = measure.describe(first, measure.found.loc[first])
    outside = parts.part[~parts.members(first)[parts.unit]]
    if others := [parts.names[part] for part in np.intersect1d(failing, outside)]:
        more = f" and {len(others) - _NAMED:,} more" if len(others) > _NAMED else ""
        detail += f". Likewise for {', '.join(others[:_NAMED])}{more}"
    return wording.about_table(measure.code, measure.table, detail, int(parts.members(failing).sum()))
