"""The backtest flow, which prices a log as of past mornings and scores the prices against what happened."""

from datetime import date
from pathlib import Path
from typing import NamedTuple

from prefect import flow

from nightrate.infra.settings import load_settings
from nightrate.models.core.as_of import morning_of
from nightrate.models.evaluation.backtest import Backtest
from nightrate.tasks.backtest import find_outcomes, read_log, replay, write_report
from nightrate.tasks.runtime.lifecycle import alerting


class Reported(NamedTuple):
    """A backtest's scores, and the path of its report."""

    result: Backtest
    report: Path


@flow(name="backtest", persist_result=False)
def backtest(
    inbox: Path, home: Path | None = None, dates: list[date] | None = None, horizon: int = 60, agent: str | None = None
) -> Reported:
    """Price the history in `inbox` as of past `dates`, and return its scores against what sold, and their report.

    Without `dates`, it takes a few spread over the history.
    """
    settings = load_settings(home, horizon=horizon, agent=agent)
    with alerting(settings, settings.today(), "backtest") as findings:
        tables = read_log(settings, inbox)
        hindsight = find_outcomes(settings, tables)
        mornings = hindsight.replay_dates([morning_of(day) for day in dates or []], horizon)
        result = Backtest.of([replay(settings, tables, as_of, hindsight) for as_of in mornings])
        findings += result.findings
        return Reported(result, write_report(settings, inbox, result))
