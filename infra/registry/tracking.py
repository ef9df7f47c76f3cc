"""Recording a calibration."""

import os
from collections.abc import Mapping
from datetime import date
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import mlflow
from mlflow.entities.model_registry import ModelVersion

from nightrate.infra.registry import stored_model
from nightrate.infra.registry.stored_model import StoredModel
from nightrate.infra.settings import Settings

EXPERIMENT = MODEL_NAME = "nightrate"


class Registration(NamedTuple):
    run_id: str
    version: str


def connect(settings: Settings) -> str:
    """Point MLflow at `MLFLOW_TRACKING_URI`, or else at the home's own store. Returns the experiment's id."""
    own = f"sqlite:///{settings.home / 'mlflow.db'}"
    configured = os.environ.get("MLFLOW_TRACKING_URI")
    uri = configured or own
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


def register(
    settings: Settings, stored: StoredModel, *, as_of: date, input_fingerprint: str, metrics: Mapping[str, float]
) -> Registration:
    model = stored.model
    name = f"{as_of:%Y-%m-%d} {model.method.agent}"
    with mlflow.start_run(experiment_id=connect(settings), run_name=name) as run, TemporaryDirectory() as scratch:
        mlflow.log_params(
            {**model.method.model_dump(), "as_of": f"{as_of:%Y-%m-%d}", "input_fingerprint": input_fingerprint}
        )
        mlflow.log_metrics(dict(metrics))
        mlflow.log_text(model.theta.to_csv(index=False), "theta.csv")
        mlflow.log_text(model.posterior.to_csv(index=False), "posteriors.csv")
        stored.save(Path(scratch, "pricing"))
        logged = mlflow.pyfunc.log_model(
            name="model",
            loader_module=stored_model.__name__,
            data_path=str(Path(scratch, "pricing")),
            pip_requirements=[f"nightrate=={version('nightrate')}"],
        )
        registered = _new_version(logged.model_uri, run.info.run_id, logged.model_id)
    return Registration(run.info.run_id, str(registered.version))


def _new_version(source: str, run_id: str, model_id: str) -> ModelVersion:
    # `mlflow.register_model` does the same, and prints about it whatever the log level.
    client = mlflow.MlflowClient()
    if not client.search_registered_models(f"name = '{MODEL_NAME}'"):
        client.create_registered_model(MODEL_NAME)
    return client.create_model_version(MODEL_NAME, source, run_id=run_id, model_id=model_id)
