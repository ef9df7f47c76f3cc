"""`backtest`: a log replayed at past dates."""

import json
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.calibrations import show_table
from nightrate.cli.shared.console import running_flow, say, show
from nightrate.cli.shared.options import VERBOSE, Home, Inbox, Verbose, date_option

if TYPE_CHECKING:
    from nightrate.flows.backtest import Reported
    from nightrate.infra.reports.backtest_table import Breakdown
    from nightrate.models.core.config import PricingConfig

_LABEL, _CELL = 26, 11  # characters: four dates and their mean about fill a terminal
_PROPERTIES_SHOWN = 10


def backtest(
    ctx: typer.Context,
    inbox: Inbox,
    dates: Annotated[
        list[date] | None, date_option("--as-of", "A morning to replay. Repeat it for several. Default: up to four.")
    ] = None,
    horizon: Annotated[int, typer.Option(metavar="N", help="Nights to price from each date.")] = 60,
    agent: Annotated[str | None, typer.Option(metavar="NAME", help="Who chooses the arm.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Replay the log in INBOX at past dates, and compare the forecasts with what happened."""
    from nightrate.infra.settings import load_settings

    settings = load_settings(home, horizon=horizon, agent=agent)
    with running_flow(settings.home, ctx.meta[VERBOSE]):
        from nightrate.flows.backtest import backtest as flow

        reported = flow(inbox.resolve(), settings.home, dates, horizon, agent)
    say()
    (_show_json if as_json else _show_table)(reported, settings.config)


def _show_json(reported: "Reported", config: "PricingConfig") -> None:
    from nightrate.infra.reports.backtest_table import analysts_caveats, caveats
    from nightrate.infra.reports.verdict import verdict

    result, judged = reported.result, verdict(reported.result)
    scores = result.scores.set_axis(result.scores.index.strftime("%Y-%m-%d")).reset_index()
    summary = {
        "verdict": " ".join([judged.headline, *judged.reasons]),
        "findings": [{"code": f.code, "subject": f.subject, "message": f.message} for f in result.findings],
        "agent": config.agent,
        "horizon": config.horizon,
        "dates": json.loads(scores.to_json(orient="records")),  # pandas writes NaN as null
        "mean": json.loads(result.mean.to_json()),
        "overall": json.loads(result.overall.to_json()),
        "by_property": json.loads(result.by_property.reset_index().to_json(orient="records")),
        "by_lead_time": json.loads(result.by_lead.reset_index().to_json(orient="records")),
        "notes": [*caveats(result, config.horizon), *analysts_caveats(result)],
        "report": str(reported.report),
    }
    typer.echo(json.dumps(summary, indent=2))


def _show_table(reported: "Reported", config: "PricingConfig") -> None:
    from nightrate.infra.reports.backtest_table import (
        ANALYSTS_NOTE,
        HOSTS_NOTE,
        analysts_caveats,
        breakdowns,
        caveats,
        headings,
        sections,
    )
    from nightrate.infra.reports.verdict import verdict

    judged = verdict(reported.result)
    show(judged.headline, "bold")
    for reason in judged.reasons:
        show(reason)
    for finding in reported.result.findings:
        show(f"Noted ({finding.code}): {finding.message}", "yellow")
    _show_breakdowns(breakdowns(reported.result, _PROPERTIES_SHOWN), HOSTS_NOTE)
    show()
    for caveat in caveats(reported.result, config.horizon):
        show(caveat)
    show()
    show(f"For analysts. Backtest of {config.agent}, {config.horizon} nights from each date", "bold")
    show(_line("As of", *headings(reported.result)))
    for section in sections(reported.result):
        show(section.title, "bold")
        for label, *cells in section.rows:
            show(_line(f"  {label}", *cells))
    for caveat in analysts_caveats(reported.result):
        show(caveat, "dim")
    _show_breakdowns(breakdowns(reported.result, _PROPERTIES_SHOWN, for_analysts=True), ANALYSTS_NOTE)
    show()
    show(f"Report: {reported.report}")


def _show_breakdowns(tables: "list[Breakdown]", note: str) -> None:
    for table in tables:
        show()
        show(table.title, "bold")
        show_table(table.headings, table.rows)
    show(note, "dim")


def _line(label: str, *cells: str) -> str:
    return label.ljust(_LABEL) + "".join(cell.rjust(_CELL) for cell in cells[:-1]) + cells[-1].rjust(7)
