"""The command `anchors`, which runs the monthly review of each property's multiplier."""

from math import isnan
from pathlib import Path
from typing import Annotated

import typer

from nightrate.cli.shared.console import say, show
from nightrate.cli.shared.home import home_settings, running_flow
from nightrate.cli.shared.options import AsOf, morning
from nightrate.models.core.wording import count

_INBOX = typer.Argument(metavar="[INBOX]", help="The folder with your files. Default: what the last run stored.")


def anchors(inbox: Annotated[Path | None, _INBOX] = None, as_of: AsOf = None) -> None:
    """Judge each property against its competitors, once a month, and store its multiplier."""
    from nightrate.infra.llm import check_usable

    settings = home_settings()
    check_usable(settings.llm_options)
    as_of = morning(as_of, settings)
    with running_flow(settings.home):
        from nightrate.flows.anchors import anchors as flow

        reviewed = flow(inbox.resolve() if inbox else None, settings.home, as_of)
    for finding in reviewed.findings:
        say(finding.message, "yellow")
    say()
    for row in reviewed.rows.itertuples():
        change = "kept" if not row.new else "new" if isnan(row.before) else f"was {row.before:.2f}"
        show(
            f"{row.property_id}: multiplier {row.anchor:.2f} ({row.source}, {change}), "
            f"anchor {row.in_force:.2f} with {count(row.booked_nights, 'booked night')}",
            "bold",
        )
        show(f"  {row.reasons}")
    new = int(reviewed.rows["new"].sum())
    show(f"As of {as_of}: {count(new, 'multiplier')} stored, {len(reviewed.rows) - new:,} kept.", "bold")
    show("A multiplier changes at most once a month. The next run blends it with the rates paid, to give the anchor.")
