"""Recording a calibration as an MLflow run, and a model as a version."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Literal

import mlflow
import pandas as pd
from mlflow.entities.model_registry import RegisteredModel

from nightrate.infra.registry import stored_model
from nightrate.infra.registry.location import STORE_FILE, configured_uri
from nightrate.infra.registry.stored_model import StoredModel
from nightrate.infra.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXPERIMENT = MODEL_NAME = "nightrate"
THETA_FILE, FOOTED_FILE, TWIN_FILE = "theta.csv", "contest/theta.parquet", "contest/twin.parquet"
Kind = Literal["nightly", "sweep", "swept"]


@dataclass(frozen=True)
class Record:
    params: Mapping[str, object]
    metrics: Mapping[str, float]
    tables: Mapping[str, pd.DataFrame]  # by the name of a CSV or Parquet file
    figures: Mapping[str, "Figure"]


def connect(settings: Settings) -> str:
    """Point MLflow at `MLFLOW_TRACKING_URI`, or else at the home's own store. Returns the experiment's id."""
    configured = configured_uri()
    uri = configured or f"sqlite:///{settings.home / STORE_FILE}"
    mlflow.set_tracking_uri(uri)
    if not configured:
        # MLflow has just set the variable, and the next home in this process would take it for the user's choice.
        os.environ.pop("MLFLOW_TRACKING_URI", None)
    settings.home.mkdir(parents=True, exist_ok=True)
    if experiment := mlflow.get_experiment_by_name(EXPERIMENT):
        return str(experiment.experiment_id)
    # A server keeps its own artifacts. A bare database would put them in the working directory.
    artifacts = None if uri.startswith(("http", "databricks")) else (settings.home / "mlflow-artifacts").as_uri()
    return str(mlflow.create_experiment(EXPERIMENT, artifact_location=artifacts))


@contextmanager
def open_run(settings: Settings, name: str, kind: Kind, parent: str | None = None) -> Iterator[str]:
    tags = {"kind": kind, **({"mlflow.parentRunId": parent} if parent else {})}
    # MLflow's active run belongs to a thread, and a step may run in another, so the parent is named outright.
    with mlflow.start_run(experiment_id=connect(settings), run_name=name, tags=tags, nested=bool(parent)) as run:
        yield str(run.info.run_id)


def log_record(record: Record) -> None:
    """Into the open run."""
    mlflow.log_params(dict(record.params))
    mlflow.log_metrics(dict(record.metrics))
    with TemporaryDirectory() as scratch:
        for name, table in record.tables.items():
            file = Path(scratch, name)
            file.parent.mkdir(exist_ok=True)
            (table.to_csv if file.suffix == ".csv" else table.to_parquet)(file, index=False)
        for name, figure in record.figures.items():
            Path(scratch, "plots").mkdir(exist_ok=True)
            figure.savefig(Path(scratch, "plots", f"{name}.png"))
        mlflow.log_artifacts(scratch)


def log_version(run_id: str, name: str, stored: StoredModel, tags: Mapping[str, str]) -> str:
    """Store a model in the open run, and return its new version."""
    with TemporaryDirectory() as scratch:
        stored.save(Path(scratch, stored_model.FOLDER))
        logged = mlflow.pyfunc.log_model(
            name=name,
            loader_module=stored_model.__name__,
            data_path=str(Path(scratch, stored_model.FOLDER)),
            pip_requirements=[f"nightrate=={version('nightrate')}"],
        )
    # `mlflow.register_model` does the same, and prints about it whatever the log level.
    client = mlflow.MlflowClient()
    if registered_model() is None:
        client.create_registered_model(MODEL_NAME)
    created = client.create_model_version(
        MODEL_NAME, logged.model_uri, run_id=run_id, model_id=logged.model_id, tags=dict(tags)
    )
    return str(created.version)


def registered_model() -> RegisteredModel | None:
    client = mlflow.MlflowClient()
    return (
        client.get_registered_model(MODEL_NAME) if client.search_registered_models(f"name = '{MODEL_NAME}'") else None
    )


def read_artifact(run_id: str, name: str) -> bytes | None:
    client = mlflow.MlflowClient()
    if name not in {file.path for file in client.list_artifacts(run_id, name.rpartition("/")[0] or None)}:
        return None
    with TemporaryDirectory() as scratch:
        return Path(client.download_artifacts(run_id, name, scratch)).read_bytes()
