"""Write the demo's inbox."""

from datetime import date
from pathlib import Path

import sqlalchemy as sa

from nightrate.infra.database.engine import opened_database, reading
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
    with opened_database(settings) as engine, reading(engine) as connection:
        listed = set(connection.scalars(sa.select(properties.c.property_id).where(properties.c.active)))
    if listed and listed.isdisjoint(tables["properties"]["property_id"]):  # the demo would replace them
        raise UsageError("This home's database holds a real portfolio. Give the demo its own, with --home FOLDER.")
    if not inbox.exists():
        draft = inbox.with_name(f".{inbox.name}")
        draft.mkdir(parents=True, exist_ok=True)
        for name, rows in tables.items():
            (draft / f"{name}.csv").write_text(to_csv(rows, TABLES[name]), encoding="utf-8")
        draft.rename(inbox)
    return inbox
