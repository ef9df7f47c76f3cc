"""`champion`: which calibration prices, and choosing another."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.console import say, show
from nightrate.cli.options import VERBOSE, Home, Verbose, command_line
from nightrate.cli.registry import existing_registry, show_table
from nightrate.models.errors import UsageError

if TYPE_CHECKING:
    from nightrate.infra.registry.champion import Standing

VERSIONS_SHOWN = 10


def champion(
    ctx: typer.Context,
    pin: Annotated[str | None, typer.Option(metavar="VERSION", help="Price with this version until --unpin.")] = None,
    unpin: Annotated[bool, typer.Option("--unpin", help="Let new calibrations take over again.")] = False,
    rollback: Annotated[bool, typer.Option("--rollback", help="Go back to the champion before, and pin it.")] = False,
    home: Home = None,
    verbose: Verbose = False,
) -> None:
    """Show which calibration prices, pin a version, or roll back."""
    if (changes := sum([pin is not None, unpin, rollback])) > 1:
        raise UsageError("Give only one of --pin, --unpin and --rollback.")
    settings = existing_registry(home, ctx.meta[VERBOSE])

    from nightrate.infra.registry import champion as registry

    if pin is not None:
        registry.pin(settings, pin)
    elif unpin:
        registry.unpin(settings)
    elif rollback:
        registry.roll_back(settings)
    _show_standing(registry.standing(settings), home)
    if changes:
        say(f"Published prices stay as they are until the next {command_line('run INBOX', home)}, which may be today.")


def _show_standing(standing: "Standing", home: Path | None) -> None:
    from nightrate.infra.registry.champion import latest_calibrations
    from nightrate.infra.registry.runs import SHORT_ID

    if standing.champion is None:
        show("There is no champion. The next calibration becomes one.")
        return
    show(f"Champion: version {standing.champion.number}, as of {standing.champion.notes.as_of}.", "bold")
    if standing.pinned:
        show(f"It is pinned. Release it with {command_line('champion --unpin', home)}")
    show()
    aliases = {standing.challenger: "challenger", standing.champion: "champion"}
    show_table(
        ["Version", "Alias", "As of", "Run", "Contest"],
        [
            [entry.number, aliases.get(entry, ""), entry.notes.as_of, entry.run_id[:SHORT_ID], entry.notes.outcome]
            for entry in latest_calibrations(VERSIONS_SHOWN)
        ],
    )
