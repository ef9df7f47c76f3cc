"""Registers a spooled folder as an MLflow run with its model versions. A retry resumes where the last try ended."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import mlflow
import pandas as pd
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param
from mlflow.models import Model

from nightrate.infra.database.runs import Batch
from nightrate.infra.registry import ANSWER_SECONDS, champion, flavor, stored_model
from nightrate.infra.registry.champion import Notes, RegisteredVersion, stamp
from nightrate.infra.registry.tracking import MODEL_NAME, Record, connect, registered_model, versions_of, write_all
from nightrate.infra.settings import Settings
from nightrate.models.core.fingerprint import digest_of, fingerprint
from nightrate.models.core.tables import Tables

CALIBRATED, CARRIED = "model", "carried"  # tonight's calibration, and the champion's prices if it lost
_MOST_HASHED_ROWS = 100_000
_PLAN, _RECORD = "registration.json", "record"
_TIMEOUT, _UPLOAD_SECONDS = "MLFLOW_HTTP_REQUEST_TIMEOUT", 60


class Registration(NamedTuple):
    run_id: str
    version: str  # the one that gives the batch's prices


def write(
    folder: Path,
    name: str,
    record: Record,
    models: dict[str, tuple[dict[str, bytes], Notes]],
    *,
    inputs: Tables,
    prices: pd.DataFrame,
) -> None:
    """Save a run's metrics, files and models in a folder, to be registered in MLflow later. `models` is by role."""
    record.write_files(folder / _RECORD)
    for role, (files, _) in models.items():
        write_all(folder / role / stored_model.FOLDER, files)
    plan = {
        "name": name,
        "params": {key: str(value) for key, value in record.params.items()},
        "metrics": {key: float(value) for key, value in record.metrics.items()},
        "versions": {role: notes.tags() for role, (_, notes) in models.items()},
        "datasets": _datasets(inputs, str(record.params["input_fingerprint"])),
        "interface": flavor.interface(prices),
    }
    (folder / _PLAN).write_text(json.dumps(plan))


def register(settings: Settings, folder: Path, batch: Batch) -> Registration:
    """Log the run and models in `folder` to MLflow, unless an earlier try did, and set champion and challenger."""
    plan, experiment = json.loads((folder / _PLAN).read_text()), connect(settings)
    client, mark = mlflow.MlflowClient(), f"{batch.batch_id} at {stamp(batch.created_at)}"  # an id alone is not unique
    found, run_tags = client.search_runs([experiment], f"tags.batch = '{mark}'"), {"kind": "nightly", "batch": mark}
    run = found[0] if found else client.create_run(experiment, run_name=plan["name"], tags=run_tags)
    run_id = str(run.info.run_id)
    numbers = {CARRIED if "carries" in entry.tags else CALIBRATED: str(entry.version) for entry in versions_of(run_id)}
    notes = {role: Notes(**tags, published=stamp(batch.created_at)) for role, tags in plan["versions"].items()}
    if run.info.status != "FINISHED" or numbers.keys() != notes.keys():
        with _time_to_upload(), mlflow.start_run(run_id):
            _log_record(run_id, plan, folder, batch)
            for role in (role for role in notes if role not in numbers):
                numbers[role] = _log_version(experiment, run_id, folder / role, notes[role], plan.get("interface"))
    calibration = RegisteredVersion(numbers[CALIBRATED], run_id, notes[CALIBRATED])
    champion.assign_alias(settings, calibration, won=CARRIED not in notes)
    champion.renew_copy(settings, champion.read_aliases(settings))
    return Registration(run_id, numbers.get(CARRIED, numbers[CALIBRATED]))


def _log_record(run_id: str, plan: dict[str, Any], folder: Path, batch: Batch) -> None:
    """Log a batch's saved metrics, parameters, artifacts and input datasets to its MLflow run."""
    moment = int(batch.created_at.timestamp() * 1000)  # MLflow keeps a metric once if its time is the same
    client = mlflow.MlflowClient()
    client.log_batch(
        run_id,
        metrics=[Metric(key, value, moment, step=0) for key, value in plan["metrics"].items()],
        params=[Param(key, value) for key, value in plan["params"].items()],
    )
    client.log_artifacts(run_id, str(folder / _RECORD))
    if datasets := plan.get("datasets"):  # logging one again adds nothing
        training = [InputTag("mlflow.data.context", "training")]
        client.log_inputs(run_id, [DatasetInput(Dataset(**one), training) for one in datasets])


def _log_version(experiment: str, run_id: str, folder: Path, notes: Notes, described: dict[str, Any] | None) -> str:
    """Log a stored model, in place of any that an earlier try abandoned, and return its new version number."""
    client = mlflow.MlflowClient()
    of_this_model = f"source_run_id = '{run_id}' AND name = '{folder.name}'"
    for abandoned in client.search_logged_models([experiment], of_this_model):
        client.delete_logged_model(abandoned.model_id)
    stored = folder / stored_model.FOLDER
    # To validate the example, MLflow would load the model and price every night again.
    logged = Model.log(None, flavor, name=folder.name, stored=stored, described=described, validate_serving_input=False)
    # `mlflow.register_model` does the same, and prints about it whatever the log level.
    if registered_model() is None:
        client.create_registered_model(MODEL_NAME)
    created = client.create_model_version(
        MODEL_NAME, logged.model_uri, run_id=run_id, model_id=logged.model_id, tags=notes.tags()
    )
    return str(created.version)


@contextmanager
def _time_to_upload() -> Iterator[None]:
    """Raise MLflow's time-out for the block, since a server needs longer to store a large model."""
    before = os.environ.get(_TIMEOUT)
    if before != str(ANSWER_SECONDS):  # the user's own limit
        yield
        return
    os.environ[_TIMEOUT] = str(_UPLOAD_SECONDS)
    try:
        yield
    finally:
        os.environ[_TIMEOUT] = before


def _datasets(tables: Tables, input_fingerprint: str) -> list[dict[str, Any]]:
    """Describe each input table as an MLflow dataset, without its rows. A large one is not hashed again."""
    described = []
    for name, rows in sorted(tables.items()):
        if len(rows) and name != "decisions":  # which are no part of the fingerprint either
            small = len(rows) <= _MOST_HASHED_ROWS
            digest = fingerprint({name: rows}).whole if small else digest_of(input_fingerprint, name)
            described.append(
                {
                    "name": name,
                    "digest": digest[:12],
                    "source_type": "code",
                    "source": json.dumps({"tags": {"nightrate.table": name}}),
                    "schema": json.dumps({"mlflow_colspec": flavor.column_types(rows)}),
                    "profile": json.dumps({"num_rows": len(rows), "num_elements": int(rows.size)}),
                }
            )
    return described
