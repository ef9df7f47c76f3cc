"""The command `forecast`, which prints the revenue to expect by property and month."""

import sys
import warnings
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightrate.cli.shared.console import say
from nightrate.cli.shared.home import existing_database, home_settings
from nightrate.cli.shared.options import AsOf, Properties, command_line
from nightrate.models.core.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd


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

    parts = _forecast_from_files(inbox, as_of, months) if inbox else _forecast_of_last_run(as_of, months)
    if unknown := sorted({*(properties or ())} - {*parts["property_id"]}):
        raise UsageError(f"There is no forecast for {unknown[0]!r}. Check its id, and whether it is held back.")
    table = with_totals(parts[parts["property_id"].isin(properties)] if properties else parts)
    table = table.round(dict.fromkeys(table.select_dtypes("number"), 2) | {"occupancy": 4})
    if as_json:
        typer.echo(table.assign(month=table["month"].dt.strftime("%Y-%m-%d")).to_json(orient="records", indent=2))
    else:
        sys.stdout.buffer.write(as_csv(table))


def _forecast_of_last_run(as_of: date | None, months: int) -> "pd.DataFrame":
    """Read the stored forecast, or make one from the last run's inbox if the stored one does not cover the request."""
    from nightrate.infra.database.outlook import stored_forecast
    from nightrate.infra.setup.editing.inbox import inbox_of

    with existing_database() as engine:
        stored = stored_forecast(engine)
    day = stored["as_of"].iloc[0].date() if len(stored) else None
    if day and as_of in (None, day) and months <= stored["month"].nunique():
        say(f"The forecast of the last run, as of {day}.", "dim")
        return stored.groupby("property_id").head(months)
    if inbox := inbox_of(home_settings().home, has_portfolio=True):
        return _forecast_from_files(inbox, as_of or day, months)
    raise UsageError(f"No run has stored this forecast. Name your files: {command_line('forecast INBOX')}")


def _forecast_from_files(inbox: Path, as_of: date | None, months: int) -> "pd.DataFrame":
    """Read the inbox and forecast the revenue by property and month, printing any warnings."""
    from nightrate.api import forecast_parts
    from nightrate.infra.readers.inbox import merge
    from nightrate.infra.sources.gathering import gather

    settings = home_settings()
    day, tables = as_of or settings.today(), merge(gather(inbox, settings).files)
    say(f"Forecasting from {inbox}, as of {day}…", "dim")
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        parts = forecast_parts(tables, day, months, settings.config)
    for warning in caught or ():
        say(warning.message, "yellow")
    return parts
