"""The commands `explain` and `events`, which show why a night has its price, and the peaks found in past rates."""

from datetime import date
from functools import partial
from typing import Annotated

import typer

from nightrate.cli.shared.console import say, show, show_table
from nightrate.cli.shared.home import existing_database, home_settings
from nightrate.cli.shared.options import date_option, decider, parse_date
from nightrate.models.core.errors import UsageError
from nightrate.models.core.wording import count


def explain(
    property_id: Annotated[str, typer.Argument(metavar="PROPERTY", help="Its property_id.")],
    night: Annotated[date, typer.Argument(metavar="DATE", parser=parse_date, help="The night, as YYYY-MM-DD.")],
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
            save_change(engine, settings.home, None, edits, f"Marked the event of {night} as {verdict}", decider(None))
            say("Prices change with the next run.")
    found = with_verdicts(found[found["cluster_id"] == cluster] if cluster else found, home_settings().config)
    if found.empty:
        show("No event has been found.")
        return
    rows = [
        [
            event["cluster_id"],
            f"{event['first_night']:%Y-%m-%d}",
            event["nights"],
            f"{event['rise']:+.0%}",
            event["name"],
            "–" if pd.isna(event["next_night"]) else f"{event['next_night']:%Y-%m-%d}",
            event["verdict"],
        ]
        for event in found.to_dict("records")
    ]
    show_table(["Cluster", "Last paid", "Nights", "Premium", "What", "Priced from", "You"], rows)
