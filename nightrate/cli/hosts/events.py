"""The command `events`, which lists the peaks found in the rates paid, and lets the host confirm or dismiss one."""

from datetime import date
from typing import Annotated

import typer

from nightrate.cli.shared.console import say, show, show_table
from nightrate.cli.shared.home import existing_database, home_settings
from nightrate.cli.shared.options import date_option, decider
from nightrate.models.core.errors import UsageError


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
