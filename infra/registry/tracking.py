"""Recording a calibration as an MLflow run, and a model as a version."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Literal

import mlflow
import pandas as pd
import pyarrow as pa
from mlflow.entities.model_registry import RegisteredModel
from pyarrow import csv

from nightrate.infra.registry.location import ARTIFACTS_FOLDER, configured_uri, ready_store, store_uri
from nightrate.infra.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXPERIMENT = MODEL_NAME = "nightrate"
THETA_FILE, INPUTS_FILE, RESTATED_FILE, EVENTS_FILE = "theta.csv", "inputs.csv", "restated.csv", "events.csv"
HOLDOUT_FIT_FOLDER = "contest/holdout_fit"
BASIS_FILE = "contest/theta.parquet"  # of a version in format 1 or 2
Kind = Literal["nightly", "sweep", "swept"]

# What a spreadsheet would run, but for a negative number. A leading apostrophe gets one more, so reading can undo it.
_FORMULA = r"'*\s*[=+\-@]"
_NUMBER = r"-\d+(\.\d+)?"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Record:
    """What is logged to one MLflow run: parameters, metrics, tables, figures and other files."""

    params: Mapping[str, object]
    metrics: Mapping[str, float]
    tables: Mapping[str, pd.DataFrame]  # by the name of a CSV file
    figures: Mapping[str, "Figure"]
    files: Mapping[str, bytes] = field(default_factory=dict)

    def write_files(self, folder: Path) -> None:
        write_all(folder, self.files)
        for name, table in self.tables.items():
            file = folder / name
            file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("wb") as opened:  # far faster than `to_csv`
                csv.write_csv(pa.Table.from_pandas(_guarded(table), preserve_index=False), opened)
        for name, figure in self.figures.items():
            (folder / "plots").mkdir(parents=True, exist_ok=True)
            figure.savefig(folder / "plots" / f"{name}.png")


def write_all(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write each file under the folder, by its relative path."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _guarded(table: pd.DataFrame) -> pd.DataFrame:
    texts = {name: table[name].astype("str") for name in table.select_dtypes(["str", "object", "category"])}
    risky = {name: text.str.match(_FORMULA) & ~text.str.fullmatch(_NUMBER) for name, text in texts.items()}
    return table.assign(**{name: texts[name].mask(at, "'" + texts[name]) for name, at in risky.items() if at.any()})


def unguarded(text: pd.Series) -> pd.Series:
    """Remove the apostrophes that made a column of a run's CSV file safe for spreadsheets."""
    return text.str.replace(f"^'({_FORMULA})", r"\1", regex=True)


def connect(settings: Settings) -> str:
    """Point MLflow at `MLFLOW_TRACKING_URI`, or else at the home's own store. Returns the experiment's id."""
    configured = configured_uri()
    uri = configured or store_uri(settings.home)
    mlflow.set_tracking_uri(uri)
    if not configured:
        # MLflow has just set the variable, and the next home in this process would take it for the user's choice.
        os.environ.pop("MLFLOW_TRACKING_URI", None)
    settings.home.mkdir(parents=True, exist_ok=True)
    is_server = uri.startswith(("http", "databricks"))
    if not is_server:
        _give_up_on_a_dead_database()
    with nullcontext() if configured else ready_store(settings.home):
        if experiment := mlflow.get_experiment_by_name(EXPERIMENT):
            if experiment.lifecycle_stage == "deleted":  # it keeps its name, so no new one can be made
                mlflow.MlflowClient().restore_experiment(experiment.experiment_id)
                logger.warning("The MLflow experiment %s had been deleted, and is restored.", EXPERIMENT)
            return str(experiment.experiment_id)
        # A server keeps its own artifacts. A bare database would put them in the working directory.
        artifacts = None if is_server else (settings.home / ARTIFACTS_FOLDER).as_uri()
        return str(mlflow.create_experiment(EXPERIMENT, artifact_location=artifacts))


def _give_up_on_a_dead_database() -> None:
    """Make MLflow try to connect only once. It would try for 100 seconds, and has no setting for that."""
    from mlflow.store.db import utils

    utils.MAX_RETRY_COUNT = 1


@contextmanager
def open_run(settings: Settings, name: str, kind: Kind, parent: str | None = None) -> Iterator[str]:
    tags = {"kind": kind, **({"mlflow.parentRunId": parent} if parent else {})}
    # MLflow's active run belongs to a thread, and a step may run in another, so the parent is named outright.
    with mlflow.start_run(experiment_id=connect(settings), run_name=name, tags=tags, nested=bool(parent)) as run:
        yield str(run.info.run_id)


def log_record(record: Record) -> None:
    """Log a record to the open MLflow run."""
    mlflow.log_params(dict(record.params))
    mlflow.log_metrics(dict(record.metrics))
    with TemporaryDirectory() as scratch:
        record.write_files(Path(scratch))
        mlflow.log_artifacts(scratch)


def registered_model() -> RegisteredModel | None:
    """Return Nightrate's entry in the model registry, or None before the first registration."""
    client = mlflow.MlflowClient()
    return (
        client.get_registered_model(MODEL_NAME) if client.search_registered_models(f"name = '{MODEL_NAME}'") else None
    )


def read_artifact(run_id: str, name: str) -> bytes | None:
    """Return the content of a run's artifact, or None if the run has no such file."""
    client = mlflow.MlflowClient()
    if name not in {file.path for file in client.list_artifacts(run_id, name.rpartition("/")[0] or None)}:
        return None
    with TemporaryDirectory() as scratch:
        return Path(client.download_artifacts(run_id, name, scratch)).read_bytes()
