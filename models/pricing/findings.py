"""Reports to the host the pauses in the log, and the prices that back down."""

import numpy as np
import pandas as pd

from nightrate.models.agents.demand import BACKING_DOWN
from nightrate.models.core.days import YEAR, to_dates
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.wording import first_few
from nightrate.models.history.log import Log

_NAMED = 3


def pause_findings(log: Log) -> list[Finding]:
    """Report each unexplained run of empty nights in the last year, which the fit leaves out as a closure."""
    findings = []
    for pause in (pause for pause in log.books.pauses if pause.end > log.span.today - YEAR):
        name = log.portfolio.properties["property_id"].iloc[pause.prop]
        first, last = pd.DatetimeIndex(to_dates(np.array([pause.first, pause.end - 1])))
        message = (
            f"{name} is usually busy, but has no stay and no block from {first:%Y-%m-%d} to {last:%Y-%m-%d}. "
            "That is taken as a pause, such as building work, and not as a lack of demand. "
            "If it was closed, add those nights as blocked. If it was open, look for stays that the export lacks."
        )
        findings.append(Finding("pause", Effect.NOTED, message, "reservations", name, pause.end - pause.first))
    return findings


def backing_down_findings(prices: pd.DataFrame) -> list[Finding]:
    """Name the properties whose prices return to the baseline because bookings have stopped."""
    ids = sorted(prices["property_id"][prices["demand_reason"] == BACKING_DOWN].unique())
    if not ids:
        return []
    names = first_few(ids, _NAMED)
    message = (
        f"Bookings have stopped since prices rose, so Nightrate is backing down to the baseline price for {names}. "
        "Approve the new prices. If guests did book, check that the export is still arriving."
    )
    return [Finding("backed_down", Effect.NOTED, message, rows=len(ids))]
