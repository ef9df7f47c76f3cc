"""A home with published batches, from the simulator and without the nightly flow's services."""

from dataclasses import replace

import pandas as pd

from nightrate.infra.database import runs
from nightrate.infra.database.approval import batches
from nightrate.infra.database.approval.deciding import decisions
from nightrate.infra.database.approval.selection import Selection
from nightrate.infra.database.engine import open_database
from nightrate.infra.database.inputs import facts
from nightrate.infra.database.outlook import store_outlook
from nightrate.infra.readers.frames import to_csv
from nightrate.infra.readers.inbox import read_inbox
from nightrate.infra.settings import load_settings
from nightrate.models.business.outlook import outlook
from nightrate.models.core.as_of import known_on
from nightrate.models.core.tables import TABLES
from nightrate.models.pricing import pipeline
from nightrate.models.research.simulation.demo import DEMO, demo_tables

AS_OF = pd.Timestamp("2026-06-01")  # of the first batch


def published_home(folder, flats=4, days=1, **overrides):
    """A batch a day, each approved but the last. `overrides` are settings, such as `horizon=60`."""
    settings = load_settings(folder, **overrides)
    mornings = pd.date_range(AS_OF, periods=days)
    scenario = replace(DEMO, rooms=(1,) * flats, clusters=min(flats, 2), new_listings=0)
    tables = demo_tables(mornings[-1], scenario=scenario)
    engine = open_database(settings)
    try:
        for morning in mornings:
            if morning > AS_OF:
                decisions.approve(engine, Selection(), by="manager")
            _publish(engine, settings, _ingest(engine, settings, known_on(tables, morning), morning), morning)
    finally:
        engine.dispose()
    return settings


def _ingest(engine, settings, tables, morning):
    inbox = settings.home / "inbox"
    inbox.mkdir(exist_ok=True)
    for name, rows in tables.items():
        (inbox / f"{name}.csv").write_text(to_csv(rows, TABLES[name]), encoding="utf-8")
    staged = facts.stage(engine, read_inbox(inbox).files, morning.date())
    facts.store(engine, staged, {})
    return staged.tables


def _publish(engine, settings, tables, morning):
    run_id = runs.start_run(engine, morning)
    rates = tables["rates"]
    prices = pipeline.recommend(tables, morning, settings.config)
    batch = batches.publish(
        engine,
        prices,
        as_of=morning,
        publish_key=str(morning),
        input_fingerprint="simulated",
        agent=settings.agent,
        min_change=settings.min_change,
        listed=rates[rates["stay_date"] >= morning].sort_values("listed_on")[["property_id", "stay_date", "price"]],
        bounds=tables["properties"][["property_id", "min_price", "max_price"]],
    )
    store_outlook(engine, outlook(tables, prices, morning), batch.batch_id, morning)
    runs.finish_run(engine, run_id, outcome="published", message="Published.", findings=[], batch_id=batch.batch_id)
