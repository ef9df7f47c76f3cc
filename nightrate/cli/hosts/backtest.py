"""The command `backtest`, which replays a booking log at past dates."""

import json
from datetime import date
from typing import Annotated

import typer

from nightrate.cli.shared.console import say, show, show_json, show_section
from nightrate.cli.shared.home import home_settings, running_flow
from nightrate.cli.shared.options import Agent, AsJson, Inbox, date_option

_PROPERTIES_SHOWN = 10


def backtest(
    inbox: Inbox,
    dates: Annotated[
        list[date] | None, date_option("--as-of", "A morning to replay. Repeat it for several. Default: up to four.")
    ] = None,
    horizon: Annotated[int, typer.Option(metavar="N", help="Nights to price from each date.")] = 60,
    agent: Agent = None,
    as_json: AsJson = False,
) -> None:
    """Replay the log in INBOX at past dates, and compare the forecasts with what happened."""
    settings = home_settings(horizon=horizon, agent=agent)
    with running_flow(settings.home):
        from nightrate.flows.backtest import backtest as flow
        from nightrate.infra.reports import backtest_text as text

        reported = flow(inbox.resolve(), settings.home, dates, horizon, agent)
    say()
    result, judged = reported.result, text.verdict(reported.result)
    agent, horizon = settings.config.agent, settings.config.horizon
    if as_json:
        scores = result.scores.set_axis(result.scores.index.strftime("%Y-%m-%d")).reset_index()
        summary = {
            "verdict": " ".join([judged.headline, *judged.reasons]),
            "findings": [{"code": f.code, "subject": f.subject, "message": f.message} for f in result.findings],
            "agent": agent,
            "horizon": horizon,
            "dates": json.loads(scores.to_json(orient="records")),  # pandas writes NaN as null
            "mean": json.loads(result.mean.to_json()),
            "overall": json.loads(result.overall.to_json()),
            "by_property": json.loads(result.by_property.reset_index().to_json(orient="records")),
            "by_lead_time": json.loads(result.by_lead.reset_index().to_json(orient="records")),
            "notes": [*text.caveats(result, horizon), *text.analysts_caveats(result)],
            "report": str(reported.report),
        }
        show_json(summary)
        return
    show(judged.headline, "bold")
    show("\n".join(judged.reasons))
    for finding in result.findings:
        show(f"Noted ({finding.code}): {finding.message}", "yellow")
    show()
    for section in text.breakdowns(result, _PROPERTIES_SHOWN):
        show_section(section)
    show(f"{text.HOSTS_NOTE}\n", "dim")
    show("\n".join(text.caveats(result, horizon)))

    show(f"\nFor analysts. Backtest of {agent}, {horizon} nights from each date\n", "bold")
    for section in (*text.score_tables(result), *text.breakdowns(result, _PROPERTIES_SHOWN, for_analysts=True)):
        show_section(section, figures=True)
    show("\n".join([text.ANALYSTS_NOTE, *text.analysts_caveats(result), ""]), "dim")
    show(f"Report: {reported.report}")
