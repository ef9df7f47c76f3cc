"""Connects to MLflow, logs a calibration as a run, and reads a run's files back."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal

import mlflow
import pandas as pd
import pyarrow as pa
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException
from mlflow.store.db import utils as database_utils
from pyarrow import csv

from nightrate.infra.readers.parsing.cells import guard_formulas
from nightrate.infra.registry.location import ARTIFACTS_FOLDER, configured_uri, ready_store, store_uri
from nightrate.infra.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXPERIMENT = MODEL_NAME = "nightrate"
THETA_FILE, INPUTS_FILE, RESTATED_FILE, EVENTS_FILE = "theta.csv", "inputs.csv", "restated.csv", "events.csv"
HOLDOUT_FIT_FOLDER = "contest/holdout_fit"
BASIS_FILE = "contest/theta.parquet"  # of a version in format 1 or 2
Kind = Literal["nightly", "sweep", "swept"]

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
        """Write the files, the tables as CSV and the figures as PNG into the folder."""
        write_all(folder, self.files)
        for name, table in self.tables.items():
            file = folder / name
            file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("wb") as opened:  # far faster than `to_csv`
                csv.write_csv(pa.Table.from_pandas(_formula_safe(table), preserve_index=False), opened)
        for name, figure in self.figures.items():
            (folder / "plots").mkdir(parents=True, exist_ok=True)
            figure.savefig(folder / "plots" / f"{name}.png")


def write_all(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write each file under the folder, by its relative path."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _formula_safe(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before each text cell that a spreadsheet would run as a formula."""
    texts = {name: table[name].astype("str") for name in table.select_dtypes(["str", "object", "category"])}
    guarded = {name: guard_formulas(text) for name, text in texts.items()}
    return table.assign(**{name: text for name, text in guarded.items() if not text.equals(texts[name])})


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
        database_utils.MAX_RETRY_COUNT = 1  # MLflow would try a dead database for 100 seconds, and has no setting
    with nullcontext() if configured else ready_store(settings.home):
        if experiment := mlflow.get_experiment_by_name(EXPERIMENT):
            if experiment.lifecycle_stage == "deleted":  # it keeps its name, so no new one can be made
                mlflow.MlflowClient().restore_experiment(experiment.experiment_id)
                logger.warning("The MLflow experiment %s had been deleted, and is restored.", EXPERIMENT)
            return str(experiment.experiment_id)
        # A server keeps its own artifacts. A bare database would put them in the working directory.
        artifacts = None if is_server else (settings.home / ARTIFACTS_FOLDER).as_uri()
        return str(mlflow.create_experiment(EXPERIMENT, artifact_location=artifacts))


@contextmanager
def open_run(settings: Settings, name: str, kind: Kind, parent: str | None = None) -> Iterator[str]:
    """Start an MLflow run of this kind, nested under `parent` if that is given, and yield its id."""
    tags = {"kind": kind, **({"mlflow.parentRunId": parent} if parent else {})}
    # MLflow's active run belongs to a thread, and a step may run in another, so the parent is named outright.
    with mlflow.start_run(experiment_id=connect(settings), run_name=name, tags=tags, nested=bool(parent)) as run:
        yield str(run.info.run_id)


def log_record(record: Record) -> None:
    """Log a calibration's parameters, metrics, tables and figures to the open MLflow run."""
    mlflow.log_params(dict(record.params))
    mlflow.log_metrics(dict(record.metrics))
    with TemporaryDirectory() as scratch:
        record.write_files(Path(scratch))
        mlflow.log_artifacts(scratch)


def registered_model() -> RegisteredModel | None:
    """Return Nightrate's entry in the model registry, or None before the first registration."""
    return unless_missing(mlflow.MlflowClient().get_registered_model, MODEL_NAME)


def versions_of(run_id: str) -> list[ModelVersion]:
    """Return the model versions that an MLflow run registered."""
    return mlflow.MlflowClient().search_model_versions(f"name = '{MODEL_NAME}' AND run_id = '{run_id}'")


def unless_missing(get: Callable[..., Any], *arguments: str) -> Any:
    """Call one of MLflow's getters, and return None if the thing does not exist."""
    try:
        return get(*arguments)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def read_artifact(run_id: str, name: str) -> bytes | None:
    """Return the content of a run's artifact, or None if the run has no such file."""
    folder, _, file = f"{artifacts_of(run_id)}/{name}".rpartition("/")
    return read_folder(folder, lambda found: found == file).get(file)


def artifacts_of(run_id: str) -> str:
    """Return the address of a run's artifacts. Asking by the run's id would cost several queries for each file."""
    return str(mlflow.get_run(run_id).info.artifact_uri)


def read_folder(address: str, wanted: Callable[[str], bool] = bool) -> dict[str, bytes]:
    """Download the wanted files of an artifact folder, by name. A missing folder has none."""
    names = [Path(file.path).name for file in mlflow.artifacts.list_artifacts(address)]
    with TemporaryDirectory() as scratch:
        return {
            name: Path(mlflow.artifacts.download_artifacts(f"{address}/{name}", dst_path=scratch)).read_bytes()
            for name in filter(wanted, names)
        }
