"""The hourly flow, which delivers undelivered alerts and raises one when a night went by without a run."""

from pathlib import Path

from prefect import flow

from nightrate.infra.settings import load_settings
from nightrate.models.core.findings import Finding
from nightrate.tasks.watch import keep_watch


@flow(name="watch", persist_result=False)
def watch(home: Path | None = None) -> list[Finding]:
    """Check for a missed night and for stale prices, and return what is wrong, even if it was alerted before."""
    return keep_watch(load_settings(home))
