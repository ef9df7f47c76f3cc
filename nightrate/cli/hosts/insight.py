"""The commands `explain`, `events`, `forecast` and `backtest`, which show what lies behind the prices and ahead."""

import json
import sys
import warnings
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.shared import options
from nightrate.cli.shared.console import say, show, show_json, show_section, show_table
from nightrate.cli.shared.home import existing_database, home_settings, running_flow
from nightrate.cli.shared.options import Agent, AsJson, AsOf, Inbox, Properties, command_line, date_option
from nightrate.models.core.errors import UsageError
from nightrate.models.core.wording import count

if TYPE_CHECKING:
    import pandas as pd

_PROPERTIES_SHOWN = 10


def explain(
    property_id: Annotated[str, typer.Argument(metavar="PROPERTY", help="Its property_id.")],
    night: Annotated[date, typer.Argument(metavar="DATE", parser=options.parse_date, help="The night, as YYYY-MM-DD.")],
) -> None:
    """Show why a night has its price, step by step."""
    from nightrate.infra.database.views import explanations
    from nightrate.models.approval import explanation

    with existing_database() as engine:
        why, note, _, in_force = explanations.explain_night(engine, property_id, night)
    show(f"{why.property_id}, {why.stay_date:%A} {why.stay_date}, as priced on {why.as_of}", "bold")
    show(f"{why.sentence}\n")
    money = partial(explanation.money, currency=why.currency)
    rows = [
        [label, "+" * (n > 0 and amount > 0) + money(amount), money(total)]
        for n, (label, amount, total) in enumerate(why.steps)
    ]
    show_table(["Step", "Amount", "Total"], rows, figures=True)
    show(f"\nMinimum stay: {count(why.min_stay, 'night')}")
    if why.chances:
        chances = (f"{chance:.0%} at {money(price)}" for price, chance in why.chances)
        show(f"Chance of a sale: {', '.join(chances)}")
    if why.revenues:
        amounts = (f"{money(why.revenues[price])} at {money(price)}" for price, _ in why.chances)
        show(f"Expected revenue: {', '.join(amounts)}")
    if in_force and in_force.price != why.price:
        say(f"The price in force, {money(in_force.price)}, has a chance of {in_force.chance:.0%}.")
    say(note, "dim")
    show(why.sureness)


def events(
    confirm: Annotated[date | None, date_option("--confirm", "A night of an event that returns every year.")] = None,
    dismiss: Annotated[date | None, date_option("--dismiss", "A night of an event that will not return.")] = None,
    clear: Annotated[date | None, date_option("--clear", "A night of an event to leave to the model again.")] = None,
    cluster: Annotated[str, typer.Option(metavar="ID", help="Only in this cluster.")] = "",
) -> None:
    """List the events found in past rates, and confirm or dismiss one."""
    import pandas as pd

    from nightrate.infra.database.outlook import read_events
    from nightrate.infra.setup.editing.changes import save_change
    from nightrate.infra.setup.editing.verdicts import VERDICTS, event_edits, with_verdicts

    given = {verdict: night for verdict, night in zip(VERDICTS, (confirm, dismiss, clear), strict=True) if night}
    if len(given) > 1:
        raise UsageError("Give only one of --confirm, --dismiss and --clear.")
    settings = home_settings()
    with existing_database() as engine:
        found = read_events(engine)
        for verdict, night in given.items():
            edits = event_edits(found, settings.config, night, cluster, verdict)
            save_change(
                engine, settings.home, None, edits, f"Marked the event of {night} as {verdict}", options.decider(None)
            )
            say("Prices change with the next run.")
    found = with_verdicts(found[found["cluster_id"] == cluster] if cluster else found, home_settings().config)
    if found.empty:
        show("No event has been found.")
        return
    rows = []
    for event in found.to_dict("records"):
        paid = [f"{event['first_night']:%Y-%m-%d}", event["nights"], f"{event['rise']:+.0%}"]
        priced_from = "–" if pd.isna(event["next_night"]) else f"{event['next_night']:%Y-%m-%d}"
        rows.append([event["cluster_id"], *paid, event["name"], priced_from, event["verdict"]])
    show_table(["Cluster", "Last paid", "Nights", "Premium", "What", "Priced from", "You"], rows)


def forecast(
    inbox: Annotated[
        Path | None,
        typer.Argument(metavar="[INBOX]", help="Forecast from these files. Default: the last run's forecast."),
    ] = None,
    as_of: AsOf = None,
    months: Annotated[int, typer.Option(min=1, max=36, metavar="N", help="Calendar months, from this one.")] = 12,
    properties: Properties = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of CSV.")] = False,
) -> None:
    """Print the revenue to expect by property and month, with an 80% range, as CSV."""
    from nightrate.infra.exports.formats import as_csv
    from nightrate.models.business.ranges import with_totals

    parts = _forecast_parts(inbox, as_of, months)
    if unknown := sorted({*(properties or ())} - {*parts["property_id"]}):
        raise UsageError(f"There is no forecast for {unknown[0]!r}. Check its id, and whether it is held back.")
    table = with_totals(parts[parts["property_id"].isin(properties)] if properties else parts)
    table = table.round(dict.fromkeys(table.select_dtypes("number"), 2) | {"occupancy": 4})
    if as_json:
        typer.echo(table.assign(month=table["month"].dt.strftime("%Y-%m-%d")).to_json(orient="records", indent=2))
    else:
        sys.stdout.buffer.write(as_csv(table))


def _forecast_parts(inbox: Path | None, as_of: date | None, months: int) -> "pd.DataFrame":
    """Forecast from the inbox. Without one, take the stored forecast if it will do, or else the last run's inbox."""
    from nightrate.infra.database.outlook import stored_forecast
    from nightrate.infra.setup.editing.inbox import inbox_of

    settings = home_settings()
    if inbox is None:
        with existing_database() as engine:
            stored = stored_forecast(engine)
        day = stored["as_of"].iloc[0].date() if len(stored) else None
        if day and as_of in (None, day) and months <= stored["month"].nunique():
            say(f"The forecast of the last run, as of {day}.", "dim")
            return stored.groupby("property_id").head(months)
        inbox, as_of = inbox_of(settings.home, has_portfolio=True), as_of or day
        if inbox is None:
            raise UsageError(f"No run has stored this forecast. Name your files: {command_line('forecast INBOX')}")

    from nightrate.api import forecast_parts
    from nightrate.infra.readers.inbox import merge
    from nightrate.infra.sources.gathering import gather

    day, tables = as_of or settings.today(), merge(gather(inbox, settings).files)
    say(f"Forecasting from {inbox}, as of {day}…", "dim")
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        parts = forecast_parts(tables, day, months, settings.config)
    for warning in caught or ():
        say(warning.message, "yellow")
    return parts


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

        result, report = flow(inbox.resolve(), settings.home, dates, horizon, agent)
    say()
    judged, agent, horizon = text.verdict(result), settings.agent, settings.horizon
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
            "report": str(report),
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
    show(f"Report: {report}")
