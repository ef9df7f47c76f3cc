"""The demo's inbox."""

from datetime import date
from pathlib import Path

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.engine import open_database, reading
from nightrate.infra.database.schema import properties
from nightrate.infra.readers.frames import to_csv
from nightrate.infra.settings import Settings
from nightrate.models.core.as_of import morning_of
from nightrate.models.core.errors import UsageError
from nightrate.models.core.tables import TABLES
from nightrate.models.research.simulation.demo import demo_tables


def write_demo_inbox(settings: Settings, as_of: date) -> Path:
    """Write the simulated portfolio's files, unless the demo's inbox is already there, and return its path."""
    inbox = settings.home / "demo-inbox"
    tables = demo_tables(morning_of(as_of))
    _refuse_a_real_home(settings, tables["properties"]["property_id"])
    if not inbox.exists():
        draft = inbox.with_name(f".{inbox.name}")
        draft.mkdir(parents=True, exist_ok=True)
        for name, rows in tables.items():
            (draft / f"{name}.csv").write_text(to_csv(rows, TABLES[name]), encoding="utf-8")
        draft.rename(inbox)
    return inbox


def _refuse_a_real_home(settings: Settings, simulated: pd.Series) -> None:
    """Refuse a home with a real portfolio, which the demo would replace."""
    engine = open_database(settings)
    try:
        with reading(engine) as connection:
            listed = set(connection.scalars(sa.select(properties.c.property_id).where(properties.c.active)))
    finally:
        engine.dispose()
    if listed and listed.isdisjoint(simulated):
        raise UsageError("This home's database holds a real portfolio. Give the demo its own, with --home FOLDER.")
