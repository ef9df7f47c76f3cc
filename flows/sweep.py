"""The sweep flow, which calibrates once for each combination of settings. It publishes and registers nothing."""

from datetime import date
from pathlib import Path

from prefect import flow

from nightrate.infra.settings import Grid, load_settings, swept_configs
from nightrate.tasks.ingest import ingest_and_stage
from nightrate.tasks.runtime.lifecycle import unrecorded_run
from nightrate.tasks.runtime.step import progress
from nightrate.tasks.sweep import parent_run, try_settings
from nightrate.tasks.validate import validate


@flow(name="sweep", persist_result=False)
def sweep(inbox: Path, grid: Grid, home: Path | None = None, as_of: date | None = None) -> str:
    """Calibrate with each combination in `grid` as a nested MLflow run, and return the parent run's id."""
    settings = load_settings(home)
    configs = swept_configs(settings, grid)
    with unrecorded_run(settings, as_of or settings.today()) as run:
        staged, found = ingest_and_stage(run, inbox)
        checked = validate(run, staged)
        for finding in found + checked.findings:
            progress.warning("%s", finding.message)
        with parent_run(run, checked, grid) as parent:
            for config in configs:
                try_settings(run, checked, parent, config)
        return parent.run_id
