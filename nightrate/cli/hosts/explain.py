"""The command `explain`, which shows why a night has its price."""

from datetime import date
from functools import partial
from typing import Annotated

import typer

from nightrate.cli.shared.console import say, show, show_table
from nightrate.cli.shared.home import existing_database
from nightrate.cli.shared.options import parse_date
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
