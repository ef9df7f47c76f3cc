"""`revert`: back to earlier prices, in one step."""

from datetime import datetime
from typing import Annotated

import typer

from nightrate.cli.console import count, say, show
from nightrate.cli.decide import By, Reason, decider
from nightrate.cli.home import existing_database
from nightrate.cli.options import Home, Verbose, command_line


def _parse_time(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a time. Write it as 2026-03-01T09:30.") from None


def revert(
    batch: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Go back to before this batch was decided.")
    ] = None,
    before: Annotated[
        datetime | None,
        typer.Option(parser=_parse_time, metavar="TIME", help="Go back to this time, in UTC unless it has an offset."),
    ] = None,
    by: By = None,
    reason: Reason = None,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Restore the prices in force before the last batch was decided. Your own overrides stay."""
    from nightrate.infra.database import revert as reverting

    with existing_database(home) as engine:
        nights = reverting.revert(engine, by=decider(by), batch=batch, before=before, reason=reason)
    show(f"Reverted {count(nights, 'night')}.")
    if nights:
        say(f"Next: {command_line('export --out prices.csv', home)}")
    else:
        say("The approved prices are already as they were then. Go further back with --batch or --before.")
