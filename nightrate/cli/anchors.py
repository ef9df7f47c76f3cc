"""`anchors`: the monthly flow from the terminal."""

from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.shared.console import count, running_flow, say, show
from nightrate.cli.shared.options import VERBOSE, AsOf, Home, Verbose

if TYPE_CHECKING:
    import pandas as pd

_INBOX = typer.Argument(metavar="[INBOX]", help="The folder with your files. Default: what the last run stored.")


def anchors(
    ctx: typer.Context,
    inbox: Annotated[Path | None, _INBOX] = None,
    as_of: AsOf = None,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Judge each property against its competitors, once a month, and store its multiplier."""
    from nightrate.infra.llm import check_usable
    from nightrate.infra.settings import load_settings
    from nightrate.models.core.as_of import morning_of

    settings = load_settings(home)
    check_usable(settings.llm_options)
    as_of = morning_of(as_of or settings.today()).date()
    with running_flow(settings.home, ctx.meta[VERBOSE]):
        from nightrate.flows.anchors import anchors as flow

        reviewed = flow(inbox.resolve() if inbox else None, settings.home, as_of)
    for finding in reviewed.findings:
        say(finding.message, "yellow")
    say()
    _show_rows(reviewed.rows)
    new = int(reviewed.rows["new"].sum())
    show(f"As of {as_of}: {count(new, 'multiplier')} stored, {len(reviewed.rows) - new:,} kept.", "bold")
    show("A multiplier moves once a month. The anchor adds paid rates to it, and prices the next run.")


def _show_rows(rows: "pd.DataFrame") -> None:
    for row in rows.itertuples():
        change = "kept" if not row.new else "new" if isnan(row.before) else f"was {row.before:.2f}"
        show(
            f"{row.property_id}: multiplier {row.anchor:.2f} ({row.source}, {change}), "
            f"anchor {row.in_force:.2f} with {count(row.booked_nights, 'booked night')}",
            "bold",
        )
        show(f"  {row.reasons}")
