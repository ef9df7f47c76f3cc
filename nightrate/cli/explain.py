"""`explain`: why a night has its price."""

from datetime import date
from typing import Annotated

import typer
from rich.table import Table

from nightrate.cli.shared.console import count, plain, say, show, stdout
from nightrate.cli.shared.options import Home, Verbose, existing_database, parse_date


def explain(
    property_id: Annotated[str, typer.Argument(metavar="PROPERTY", help="Its property_id.")],
    night: Annotated[date, typer.Argument(metavar="DATE", parser=parse_date, help="The night, as YYYY-MM-DD.")],
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Show why a night has its price, step by step."""
    from nightrate.infra.database.views import explanations
    from nightrate.models.approval.explanation import money

    with existing_database(home) as engine:
        why, note, _, in_force = explanations.explain_night(engine, property_id, night)
    show(f"{why.property_id}, {why.stay_date:%A} {why.stay_date}, as priced on {why.as_of}", "bold")
    show(f"{why.sentence}\n")
    table = Table("Step", box=None, pad_edge=False)
    for heading in ("Amount", "Total"):
        table.add_column(heading, justify="right", no_wrap=True)
    for number, step in enumerate(why.steps):
        sign = "+" if number and step.amount > 0 else ""
        table.add_row(
            plain(step.label), *map(plain, (sign + money(step.amount, why.currency), money(step.total, why.currency)))
        )
    stdout.print(table)
    show(f"\nMinimum stay: {count(why.min_stay, 'night')}")
    if why.chances:
        chances = (f"{chance:.0%} at {money(price, why.currency)}" for price, chance in why.chances)
        show(f"Chance of a sale: {', '.join(chances)}")
    if why.revenues:
        amounts = (
            f"{money(why.revenues[price], why.currency)} at {money(price, why.currency)}" for price, _ in why.chances
        )
        show(f"Expected revenue: {', '.join(amounts)}")
    if in_force and in_force.price != why.price:
        say(f"The price in force, {money(in_force.price, why.currency)}, has a chance of {in_force.chance:.0%}.")
    say(note, "dim")
    show(why.sureness)
