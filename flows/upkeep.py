"""The weekly flow that prunes the home."""

from pathlib import Path

from prefect import flow

from nightrate.infra.settings import load_settings
from nightrate.infra.upkeep.pruning import Pruned, prune_home
from nightrate.tasks.runtime.lifecycle import alerting


@flow(name="prune", persist_result=False)
def prune(home: Path | None = None) -> Pruned:
    """Remove superseded rows, reports, migration backups and artifacts older than the setting `prune_after_days`."""
    settings = load_settings(home)
    with alerting(settings, settings.today(), "prune"):
        return prune_home(settings)
